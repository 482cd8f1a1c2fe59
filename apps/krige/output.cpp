#include "output.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <ostream>
#include <span>

#include "image.hpp"
#include "input.hpp"
#include "output_file.hpp"
#include "predict.hpp"
#include "text_file.hpp"

namespace kriging {
namespace {

using text::format_real;

struct Field {
  const char *name;
  const std::vector<double> &values;
};

using Fields = std::vector<Field>;

// Quotes a name where CSV needs it, and keeps a spreadsheet from running it as a formula.
std::string csv_name(std::string name)
{
  if (name.find_first_of("=+-@") == 0) name.insert(0, "'");
  if (name.find_first_of(",;\"\t\n") == std::string::npos) return name;
  std::string quoted = "\"";
  for (const char c : name) quoted.append(c == '"' ? 2 : 1, c);
  return quoted + '"';
}

void write_csv(std::ostream &file, const Input &input, const Fields &fields)
{
  const Points &points = input.targets;
  for (std::size_t axis = 0; axis < points.dim; ++axis) file << (axis > 0 ? "," : "") << csv_name(input.names[axis]);
  for (const Field &field : fields) file << ',' << field.name;
  for (std::size_t i = 0; i < points.size(); ++i) {
    for (std::size_t axis = 0; axis < points.dim; ++axis)
      file << (axis > 0 ? ',' : '\n') << format_real(points.coordinates[i * points.dim + axis]);
    for (const Field &field : fields) file << ',' << format_real(field.values[i]);
  }
  file << '\n';
}

void write_numbers(std::ostream &file, const std::vector<double> &values)
{
  for (const double value : values) file << format_real(value) << '\n';
}

// Three numbers, one for each axis.
template <class Function>
std::string triple(Function number)
{
  return format_real(number(0)) + ' ' + format_real(number(1)) + ' ' + format_real(number(2));
}

std::string origin(const Grid &grid)
{
  return triple([&](std::size_t axis) { return grid.coordinate(axis, 0); });
}

std::string spacing(const Grid &grid)
{
  return triple([&](std::size_t axis) {
    return grid.counts[axis] > 1 ? (grid.box.high[axis] - grid.box.low[axis]) / static_cast<double>(grid.counts[axis] - 1) : 1;
  });
}

void write_legacy_vtk(std::ostream &file, const Grid &grid, const Fields &fields)
{
  file << "# vtk DataFile Version 3.0\nKriging\nASCII\nDATASET STRUCTURED_POINTS\nDIMENSIONS " << grid.counts[0] << ' ' << grid.counts[1]
       << ' ' << grid.counts[2] << "\nORIGIN " << origin(grid) << "\nSPACING " << spacing(grid) << "\nPOINT_DATA "
       << fields.front().values.size() << '\n';
  file << "SCALARS " << fields.front().name << " double 1\nLOOKUP_TABLE default\n";
  write_numbers(file, fields.front().values);
  // VTK reads only the first SCALARS unless it is told otherwise, but every array of a FIELD.
  if (fields.size() > 1) file << "FIELD others " << fields.size() - 1 << '\n';
  for (const Field &field : std::span(fields).subspan(1)) {
    file << field.name << " 1 " << field.values.size() << " double\n";
    write_numbers(file, field.values);
  }
}

void write_point_data(std::ostream &file, const Fields &fields)
{
  file << "<PointData Scalars='mean'>\n";
  for (const Field &field : fields) {
    file << "<DataArray type='Float64' Name='" << field.name << "' format='ascii'>\n";
    write_numbers(file, field.values);
    file << "</DataArray>\n";
  }
  file << "</PointData>\n";
}

void write_vti(std::ostream &file, const Grid &grid, const Fields &fields)
{
  std::string extent;
  for (const std::size_t count : grid.counts) extent += (extent.empty() ? "0 " : " 0 ") + std::to_string(count - 1);
  file << "<?xml version='1.0'?>\n<VTKFile type='ImageData' version='0.1'>\n<ImageData WholeExtent='" << extent << "' Origin='"
       << origin(grid) << "' Spacing='" << spacing(grid) << "'>\n<Piece Extent='" << extent << "'>\n";
  write_point_data(file, fields);
  file << "</Piece>\n</ImageData>\n</VTKFile>\n";
}

// A grid's cells are lines, quadrilaterals or hexahedra. Scattered points are vertices.
struct Cells {
  std::vector<std::size_t> firsts;
  std::vector<std::size_t> corners{0}; // counted from a cell's first
  int type = 1;
};

Cells make_cells(const Input &input)
{
  Cells cells;
  const auto counts = input.grid ? input.grid->counts : std::array<std::size_t, max_dim>{1, 1, 1};
  std::size_t stride = 1;
  for (const std::size_t count : counts) {
    for (std::size_t k = 0, known = cells.corners.size(); k < known && count > 1; ++k) cells.corners.push_back(cells.corners[k] + stride);
    stride *= count;
  }
  for (std::size_t i = 0; i < input.targets.size(); ++i) {
    std::size_t rest = i;
    const auto at_the_end = [&](std::size_t count) { return std::exchange(rest, rest / count) % count == count - 1 && count > 1; };
    if (std::none_of(counts.begin(), counts.end(), at_the_end)) cells.firsts.push_back(i);
  }
  for (std::size_t k = 2; k < cells.corners.size(); k += 4) std::swap(cells.corners[k], cells.corners[k + 1]); // around each face
  cells.type = std::array{1, 3, 9, 12}[std::countr_zero(cells.corners.size())];
  return cells;
}

void write_vtu(std::ostream &file, const Input &input, const Fields &fields)
{
  const Points &points = input.targets;
  const Cells cells = make_cells(input);
  file << "<?xml version='1.0'?>\n<VTKFile type='UnstructuredGrid' version='0.1'>\n<UnstructuredGrid>\n<Piece NumberOfPoints='"
       << points.size() << "' NumberOfCells='" << cells.firsts.size() << "'>\n";
  write_point_data(file, fields);
  file << "<Points>\n<DataArray type='Float64' NumberOfComponents='3' format='ascii'>\n";
  for (std::size_t i = 0; i < points.size(); ++i)
    file << triple([&](std::size_t axis) { return axis < points.dim ? points.coordinates[i * points.dim + axis] : 0; }) << '\n';
  file << "</DataArray>\n</Points>\n<Cells>\n<DataArray type='Int64' Name='connectivity' format='ascii'>\n";
  for (const std::size_t first : cells.firsts)
    for (const std::size_t corner : cells.corners) file << first + corner << '\n';
  file << "</DataArray>\n<DataArray type='Int64' Name='offsets' format='ascii'>\n";
  for (std::size_t cell = 1; cell <= cells.firsts.size(); ++cell) file << cell * cells.corners.size() << '\n';
  file << "</DataArray>\n<DataArray type='UInt8' Name='types' format='ascii'>\n";
  for (std::size_t cell = 0; cell < cells.firsts.size(); ++cell) file << cells.type << '\n';
  file << "</DataArray>\n</Cells>\n</Piece>\n</UnstructuredGrid>\n</VTKFile>\n";
}

// One panel for each field, with north up and true proportions as far as a thin region allows.
picture::Image draw_map(const Grid &grid, const Fields &fields)
{
  constexpr int left = 120;
  constexpr int top = 20;
  constexpr int bottom = 36;
  constexpr int gap = 12;
  constexpr double least_side = 240;
  const double side = std::clamp(static_cast<double>(std::max(grid.counts[0], grid.counts[1])), 600.0, 4000.0);
  const double longest = std::max(grid.box.extent(0), grid.box.extent(1));
  const auto pixels = [&](std::size_t axis) {
    return static_cast<int>(longest > 0 ? std::max(least_side, side * grid.box.extent(axis) / longest) : side);
  };
  const int width = pixels(0);
  const int height = pixels(1);
  const int panel = width + gap + picture::Image::bar_width;
  picture::Image image(left + panel * static_cast<int>(fields.size()), top + height + bottom);
  const auto label = [&](int x, int y, std::size_t axis, const Position &corner, picture::Anchor anchor) {
    image.write_number(x, y, corner[axis], picture::digits_for(grid.box.low[axis], grid.box.high[axis]), anchor);
  };
  label(left - gap, top, 1, grid.box.high, picture::Anchor::right);
  label(left - gap, top + height - picture::Image::text_height, 1, grid.box.low, picture::Anchor::right);

  int start = left;
  for (const Field &field : fields) {
    const auto [low, high] = std::minmax_element(field.values.begin(), field.values.end());
    const auto nearest = [&](std::size_t axis, double fraction) {
      return std::lround(fraction * static_cast<double>(grid.counts[axis] - 1));
    };
    for (int y = 0; y < height; ++y) {
      for (int x = 0; x < width; ++x) {
        const double value = field.values[nearest(1, 1 - (y + 0.5) / height) * grid.counts[0] + nearest(0, (x + 0.5) / width)];
        image.set(start + x, top + y, picture::color_scale(*high > *low ? (value - *low) / (*high - *low) : 0.5));
      }
    }
    label(start, top + height + gap, 0, grid.box.low, picture::Anchor::left);
    label(start + width, top + height + gap, 0, grid.box.high, picture::Anchor::right);
    image.draw_color_bar(start + width + gap, top, height, *low, *high);
    start += panel;
  }
  return image;
}

} // namespace

bool is_output_name(const std::string &path)
{
  const std::string extension = text::extension(path);
  return extension == ".csv" || extension == ".vtu" || extension == ".vti" || extension == ".vtk" || extension == ".png";
}

void check_output(const std::string &path, std::size_t grid_dim)
{
  const std::string extension = text::extension(path);
  if (!is_output_name(path)) throw text::FileError(path, "the name of an output must end in .csv, .png, .vtu, .vti or .vtk");
  if (extension == ".png" && grid_dim != 2) throw text::FileError(path, "a map needs two coordinates and -grid NX,NY");
  if ((extension == ".vti" || extension == ".vtk") && grid_dim == 0)
    throw text::FileError(path, "this format needs -grid; .vtu takes scattered points");
}

void write_output(const std::string &path, const Input &input, const Prediction &prediction)
{
  Fields fields{{"mean", prediction.mean}};
  if (!prediction.deviation.empty()) fields.push_back({"std", prediction.deviation});
  if (!input.targets.values.empty()) fields.push_back({"observed", input.targets.values});
  const std::string extension = text::extension(path);
  if (extension == ".png") return draw_map(input.grid.value(), fields).save_png(path);
  text::write_file(path, [&](std::ostream &file) {
    if (extension == ".csv") write_csv(file, input, fields);
    else if (extension == ".vtu") write_vtu(file, input, fields);
    else if (extension == ".vti") write_vti(file, input.grid.value(), fields);
    else write_legacy_vtk(file, input.grid.value(), fields);
  });
}

} // namespace kriging
