#include "input.hpp"

#include "common/driver.hpp"
#include "common/output_file.hpp"
#include "common/table/table.hpp"
#include "common/text_file.hpp"
#include "geometry/proximity.hpp"
#include "mesh/contact.hpp"

#include <numeric>
#include <sstream>

namespace bem {
namespace {

Mesh load_mesh(const Settings &settings)
{
  if (!settings.mesh.empty()) {
    Mesh mesh = read_mesh(settings.mesh);
    if (settings.open_surfaces) mesh.ending.reset();
    mesh.may_be_open = settings.open_surfaces;
    return mesh;
  }
  Mesh torus{wavy_torus(settings.torus), {}, {}};
  torus.tags.resize(torus.triangles.size());
  return torus;
}

std::vector<double> choose_voltages(const Settings &settings, std::size_t conductors)
{
  if (settings.voltages.size() == conductors) return settings.voltages;
  if (!settings.voltages.empty())
    throw std::invalid_argument("-voltages has " + std::to_string(settings.voltages.size()) + " values, but the number of conductors is " +
                                std::to_string(conductors));
  std::vector<double> voltages(conductors);
  voltages[0] = settings.source ? 0 : 1;
  return voltages;
}

// Unless told, it takes the columns named x, y and z, or else the only three.
table::Table read_point_table(const std::string &path, const std::vector<std::string> &columns, const table::Format &format)
{
  const std::string content = text::decode(text::read_file(path), path, format.encoding);
  if (!columns.empty()) return table::parse(content, path, columns, format);
  try {
    return table::parse(content, path, {"x", "y", "z"}, format);
  } catch (const text::FileError &by_name) {
    table::Table points = table::parse(content, path, {"1", "2", "3"}, format);
    if (points.fields == 3) return points;
    throw std::runtime_error(by_name.what() + std::string("; of more than three columns, choose X,Y,Z with -columns"));
  }
}

void read_points(const Settings &settings, Input &input)
{
  const table::Table points = read_point_table(settings.potential_at, settings.columns, settings.format);
  for (std::size_t row = 0; row < points.rows(); ++row) {
    input.points.push_back({points.at(row, 0), points.at(row, 1), points.at(row, 2)});
    if (!is_in_range(input.points.back())) throw text::FileError(settings.potential_at, points.lines[row], out_of_range);
    if (settings.source && input.points.back() == settings.source->position)
      throw text::FileError(settings.potential_at, points.lines[row], "this point is the source's, where the potential is infinite");
  }
  input.skipped_points = points.incomplete.count;
  input.skipped_comments = points.comments.count;
  input.warnings = points.warnings;
}

void refuse_source_on_surface(Point source, std::span<const Element> elements)
{
  for (const Element &e : elements)
    if (distance(Panel(source), e.panel) <= least_gap * e.panel.side_length(e.panel.shortest_side()))
      throw std::invalid_argument("-source lies on conductor " + std::to_string(e.material.conductor + 1) +
                                  ", where its charge would just flow off");
}

} // namespace

Input read_input(const Settings &settings)
{
  const std::vector outputs{settings.output, settings.picture, settings.potential_output, settings.matrix_output, settings.netlist};
  text::check_outputs(outputs, {settings.mesh, settings.potential_at});
  Mesh mesh = load_mesh(settings);
  for (const Listing &listing : mesh.listings) text::check_outputs(outputs, {listing.path});

  if (!settings.dielectrics.empty()) add_dielectrics(mesh, settings.dielectrics, settings.permittivity, settings.mesh);
  else if (settings.permittivity != 1) mesh.media.assign(mesh.triangles.size(), {settings.permittivity, settings.permittivity});

  Input input;
  const Surface surface = make_surface(std::move(mesh), settings.grouping, settings.mesh, input.findings);
  if (!std::ranges::all_of(surface.media, &Media::is_uniform) && (settings.source || settings.rule == Rule::centroid))
    throw std::invalid_argument("-source and -rule centroid need a single medium, but there are several");
  input.elements = make_elements(surface);
  input.conductor_names = surface.conductor_names;
  input.labels = surface.labels;
  input.voltages = choose_voltages(settings, input.conductor_names.size());
  if (!settings.potential_at.empty()) read_points(settings, input);
  if (settings.source && settings.accuracy > 0) refuse_source_on_surface(settings.source->position, input.elements);
  refine(input.elements, settings.refine, settings.max_edge);
  if (settings.refine == 0 && std::isinf(settings.max_edge) && settings.rule == Rule::galerkin && !surface.origins.empty())
    restore_quadrilaterals(input.elements, surface.origins);
  return input;
}

void print_input(const Settings &settings, const Input &input)
{
  const std::vector<std::string> &names = input.conductor_names;
  const Findings &findings = input.findings;
  std::vector<std::size_t> counts(names.size());
  std::size_t on_interfaces = 0;
  std::vector<Point> moments(names.size());
  std::vector<double> areas(names.size());
  for (const Element &e : input.elements) {
    const std::size_t triangles = e.panel.sides() - 2;
    const int c = e.material.conductor;
    (e.material.is_interface() ? on_interfaces : counts[c]) += triangles;
    if (e.material.is_interface()) continue;
    areas[c] += e.panel.area();
    moments[c] = moments[c] + e.panel.area() * e.panel.centroid();
  }

  check(driver::print("triangles", std::accumulate(counts.begin(), counts.end(), on_interfaces)));
  if (on_interfaces > 0) check(driver::print("triangles between dielectrics", on_interfaces));
  if (findings.without_area > 0) check(driver::print("skipped triangles with no area", findings.without_area));
  if (findings.repeated > 0) check(driver::print("skipped triangles that lie on others", findings.repeated));
  if (findings.moved_corners > 0) check(driver::print("corners merged across rounding", findings.moved_corners));
  if (input.skipped_points > 0) check(driver::print("skipped points with a missing value", input.skipped_points));
  if (input.skipped_comments > 0) check(driver::print("skipped comments among the points", input.skipped_comments));
  for (const std::string &warning : input.warnings) check(driver::warn(warning));
  check(driver::print("open edges", findings.open_edges));
  check(driver::print("conductors", names.size()));
  for (std::size_t c = 0; c < names.size(); ++c) {
    const double grain = std::pow(10, std::floor(std::log10(areas[c]) / 2) - 6); // hides rounding, so that a zero reads 0
    const auto shown = [&](double moment) { return std::round(moment / areas[c] / grain) * grain + 0.0; };
    std::ostringstream line;
    line << names[c] << ", " << counts[c] << " triangles, area " << areas[c] << ", centre " << shown(moments[c].x) << ' '
         << shown(moments[c].y) << ' ' << shown(moments[c].z);
    check(driver::print("conductor " + std::to_string(c + 1), line.str()));
  }
  if (!settings.mesh.empty() && settings.rule == Rule::centroid)
    check(driver::warn("the centroid rule is right only for well-shaped triangles of similar size"));
}

} // namespace bem
