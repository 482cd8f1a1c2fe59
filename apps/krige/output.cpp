#include "output.hpp"

#include <algorithm>
#include <cmath>
#include <ostream>

#include "geotiff.hpp"
#include "map.hpp"
#include "output_file.hpp"
#include "picture/canvas.hpp"
#include "table/times.hpp"
#include "text_file.hpp"
#include "vtk.hpp"

namespace kriging {
namespace {

constexpr std::size_t vtk_axes = 3;

using FileFields = std::vector<vtk::Field>;

// Quotes a name where CSV needs it, and keeps a spreadsheet from running it as a formula.
std::string csv_name(std::string name)
{
  if (name.find_first_of("=+-@") == 0) name.insert(0, "'");
  if (name.find_first_of(",;\"\t\n") == std::string::npos) return name;
  std::string quoted = "\"";
  for (const char c : name) quoted.append(c == '"' ? 2 : 1, c);
  return quoted + '"';
}

void write_csv(std::ostream &file, const Results &results, const FileFields &fields)
{
  const std::size_t dim = results.coordinate_names.size();
  std::vector<std::size_t> axes(dim); // in each column
  for (std::size_t axis = 0; axis < dim; ++axis) axes[results.order[axis]] = axis;
  for (std::size_t k = 0; k < dim; ++k) file << (k > 0 ? "," : "") << csv_name(results.coordinate_names[axes[k]]);
  for (const vtk::Field &field : fields) file << ',' << field.name;
  for (std::size_t i = 0; i < results.mean.size(); ++i) {
    for (std::size_t k = 0; k < dim; ++k) file << (k > 0 ? ',' : '\n') << results.coordinate_text(i, axes[k]);
    for (const vtk::Field &field : fields) file << ',' << text::format_real(field.values[i]);
  }
  file << '\n';
}

std::size_t nodes_in(const std::vector<GridAxis> &grid)
{
  std::size_t count = 1;
  for (const GridAxis &axis : grid) count *= axis.count;
  return count;
}

vtk::Lattice lattice_of(const std::vector<GridAxis> &grid)
{
  vtk::Lattice lattice;
  for (std::size_t axis = 0; axis < std::min(grid.size(), vtk_axes); ++axis) {
    const auto [count, low, high, spacing] = grid[axis];
    lattice.counts[axis] = count;
    lattice.origin[axis] = count > 1 ? low : (low + high) / 2;
    if (count > 1) lattice.spacing[axis] = spacing;
  }
  return lattice;
}

// Coordinates beyond the third become fields.
void write_unstructured(std::ostream &file, const Results &results, FileFields fields)
{
  const std::size_t dim = results.coordinate_names.size();
  vtk::Mesh mesh;
  mesh.points.resize(results.mean.size());
  std::vector<std::vector<double>> further(dim);
  for (std::size_t k = 0; k < results.targets.size(); ++k) {
    if (k % dim < vtk_axes) mesh.points[k / dim][k % dim] = results.targets[k];
    else further[k % dim].push_back(results.targets[k]);
  }
  for (std::size_t axis = vtk_axes; axis < dim; ++axis) fields.push_back({"coordinate " + results.coordinate_names[axis], further[axis]});
  const bool fills_grid = std::ranges::is_sorted(results.nodes) && results.nodes.size() == nodes_in(results.grid);
  vtk::connect(mesh, fills_grid ? lattice_of(results.grid) : vtk::Lattice());
  vtk::write_vtu(file, mesh, fields, {});
}

} // namespace

std::string Results::coordinate_text(std::size_t target, std::size_t axis) const
{
  const double number = targets[target * coordinate_names.size() + axis];
  return is_time[axis] ? table::format_time(number) : text::format_real(number);
}

std::vector<double> Results::on_grid(std::span<const double> at_targets) const
{
  std::vector<double> values(nodes_in(grid), NAN);
  for (std::size_t i = 0; i < nodes.size(); ++i) values[nodes[i]] = at_targets[i];
  return values;
}

bool needs_grid(const std::string &path)
{
  return is_output_name(path) && text::extension(path) != ".csv" && text::extension(path) != ".vtu";
}

bool is_geotiff_name(const std::string &path)
{
  return text::extension(path) == ".tif" || text::extension(path) == ".tiff";
}

bool is_output_name(const std::string &path)
{
  const std::string extension = text::extension(path);
  return extension == ".csv" || extension == ".vtu" || extension == ".vti" || extension == ".vtk" || is_geotiff_name(path) ||
         picture::is_picture_name(path);
}

void check_output(const std::string &path, std::span<const double> grid_counts)
{
  const auto varies = [](double count) { return count > 1; };
  if (!is_output_name(path)) throw text::FileError(path, "the name of an output must end in .csv, .tif, .png, .pdf, .vtu, .vti or .vtk");
  if (picture::is_picture_name(path) && grid_counts.size() != 2 && std::ranges::count_if(grid_counts, varies) != 2)
    throw text::FileError(path, "a map needs two coordinates and -grid NX,NY, with one node along any other coordinate");
  if (is_geotiff_name(path) && (std::ranges::count_if(grid_counts, varies) != 2 || !varies(grid_counts[0]) || !varies(grid_counts[1])))
    throw text::FileError(path,
                          "a GeoTIFF needs -grid or -cell, with several nodes along the first two coordinates and one along any other");
  if (text::extension(path) != ".vti" && text::extension(path) != ".vtk") return;
  if (grid_counts.empty()) throw text::FileError(path, "this format needs -grid; .vtu takes scattered points");
  if (std::ranges::any_of(grid_counts.subspan(std::min(grid_counts.size(), vtk_axes)), varies))
    throw text::FileError(path,
                          "this format has three axes, so -grid needs one node along any further coordinate; .vtu and .csv take more");
}

void write_output(const std::string &path, const Results &results)
{
  if (picture::is_picture_name(path)) return save_map(path, results);
  FileFields fields{{"mean", results.mean}};
  if (!results.deviation.empty()) fields.push_back({"std", results.deviation});
  if (!results.observed.empty()) fields.push_back({"observed", results.observed});
  fields.insert(fields.end(), results.further.begin(), results.further.end());
  std::vector<std::vector<double>> layers(needs_grid(path) ? fields.size() : 0);
  for (std::size_t k = 0; k < layers.size(); ++k) fields[k].values = layers[k] = results.on_grid(fields[k].values);
  const std::string extension = text::extension(path);
  text::write_file(path, [&](std::ostream &file) {
    if (extension == ".csv") write_csv(file, results, fields);
    else if (is_geotiff_name(path)) write_geotiff(file, results, fields);
    else if (extension == ".vtu") write_unstructured(file, results, fields);
    else if (extension == ".vti") vtk::write_vti(file, lattice_of(results.grid), fields);
    else vtk::write_legacy(file, "Kriging", lattice_of(results.grid), fields);
  });
}

} // namespace kriging
