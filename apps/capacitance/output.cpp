#include "output.hpp"

#include "common/driver.hpp"
#include "common/output_file.hpp"
#include "common/text_file.hpp"
#include "common/vtk.hpp"
#include "export.hpp"
#include "mesh/topology.hpp"
#include "render.hpp"

#include <filesystem>
#include <numbers>
#include <numeric>
#include <sstream>

namespace bem {
namespace {

constexpr double four_pi_eps0 = 4 * std::numbers::pi * 8.8541878188e-12; // in F/m, by CODATA 2022

std::string join(std::span<const double> values, double factor)
{
  std::ostringstream line;
  line.precision(8);
  for (const double &value : values) line << (&value == values.data() ? "" : " ") << factor * value;
  return line.str();
}

// The first line is the capacitance of all conductors wired together, which for one conductor is the whole matrix.
void print_capacitance(const std::string &key, const SquareMatrix &matrix, double factor)
{
  check(driver::print(key, factor * matrix.sum(), 8));
  for (std::size_t row = 0; matrix.size > 1 && row < matrix.size; ++row)
    check(driver::print(key + ", row " + std::to_string(row + 1), join(matrix.row(row), factor)));
}

std::string in_full(Point p, char separator)
{
  return text::format_real(p.x) + separator + text::format_real(p.y) + separator + text::format_real(p.z);
}

// The elements as triangles, with a value of each field for each.
struct ChargedSurface {
  std::vector<Triangle> triangles;
  std::vector<double> densities, conductors;

  ChargedSurface(std::span<const Element> elements, std::span<const double> charges, double factor, bool with_interfaces)
  {
    for (std::size_t e = 0; e < elements.size(); ++e) {
      if (elements[e].material.is_interface() && !with_interfaces) continue;
      std::ranges::copy(elements[e].panel.triangles(), std::back_inserter(triangles));
      densities.resize(triangles.size(), factor * charges[e] / elements[e].panel.area());
      conductors.resize(triangles.size(), elements[e].material.conductor + 1);
    }
  }
};

void write_vtk(std::ostream &out, const ChargedSurface &surface, const std::string &name)
{
  const SharedCorners shared(surface.triangles);
  vtk::Mesh mesh;
  mesh.type = vtk::CellType::triangle;
  for (const Point &p : shared.points) mesh.points.push_back({p.x, p.y, p.z});
  for (const auto &face : shared.faces) mesh.corners.insert(mesh.corners.end(), face.begin(), face.end());
  vtk::write_vtu(out, mesh, {}, std::array{vtk::Field{name, surface.densities}, vtk::Field{"conductor", surface.conductors, true}});
}

std::size_t count_triangles(std::span<const Element> elements)
{
  return elements.size() + std::ranges::count(elements, 4, [](const Element &e) { return e.panel.sides(); });
}

Figure describe(const Settings &settings, const Input &input)
{
  std::string note = std::to_string(count_triangles(input.elements)) + " triangles, at ";
  for (const double &voltage : input.voltages) note += text::format_real(voltage) + (&voltage == &input.voltages.back() ? " V" : " V, ");
  if (settings.source) note += ", beside a point charge";
  return {"Surface charge on " + (settings.mesh.empty() ? "the wavy torus" : std::filesystem::path(settings.mesh).filename().string()),
          note,
          settings.metres ? "charge density (C/m²)" : "charge density / 4πε₀",
          settings.length_unit,
          settings.picture_angles[0],
          settings.picture_angles[1]};
}

void write_potentials(std::ostream &out, const std::vector<Point> &points, const Results &results)
{
  out << "x,y,z,potential" << (results.fields.empty() ? "" : ",Ex,Ey,Ez") << '\n';
  for (std::size_t p = 0; p < points.size(); ++p) {
    out << in_full(points[p], ',') << ',' << text::format_real(results.potentials[p]);
    for (const std::vector<double> &component : results.fields) out << ',' << text::format_real(component[p]);
    out << '\n';
  }
}

} // namespace

void print_results(const Settings &settings, const Input &input, const Results &results)
{
  const SquareMatrix &capacitance = results.response.capacitance;
  std::vector<double> totals;
  for (std::size_t c = 0; c < input.voltages.size(); ++c)
    totals.push_back(std::inner_product(input.voltages.begin(), input.voltages.end(), capacitance.row(c).begin(),
                                        settings.source ? settings.source->charge * results.response.induced[c] : 0));

  check(driver::print("points", count_triangles(input.elements)));
  if (results.error) check(driver::print("estimated error", *results.error, 2));
  print_capacitance("capacitance", capacitance, 1);
  if (settings.metres) print_capacitance("farads", capacitance, four_pi_eps0 * *settings.metres);
  check(driver::print("voltages", join(input.voltages, 1)));
  check(driver::print("charges", join(totals, 1)));
  if (settings.metres) check(driver::print("coulombs", join(totals, four_pi_eps0 * *settings.metres)));
  for (std::size_t p = 0; settings.potential_output.empty() && p < input.points.size(); ++p) {
    check(driver::print("potential at " + in_full(input.points[p], ' '), results.potentials[p], 8));
    if (results.fields.empty()) continue;
    const std::array field{results.fields[0][p], results.fields[1][p], results.fields[2][p]};
    check(driver::print("field at " + in_full(input.points[p], ' '), join(field, 1)));
  }
}

void write_results(const Settings &settings, const Input &input, const Results &results)
{
  const std::string name = settings.metres ? "charge density in C/m^2" : "charge density";
  const double density_factor = settings.metres ? four_pi_eps0 / *settings.metres : 1;
  const double capacitance_factor = settings.metres ? four_pi_eps0 * *settings.metres : 1;
  const SquareMatrix &capacitance = results.response.capacitance;
  const auto write = [](const std::string &path, const std::function<void(std::ostream &)> &fill) {
    if (!path.empty()) text::write_file(path, fill);
  };

  write(settings.output, [&](std::ostream &out) { write_vtk(out, {input.elements, results.charges, density_factor, true}, name); });
  write(settings.matrix_output, [&](std::ostream &out) {
    write_matrix_table(out, capacitance, capacitance_factor, input.labels, settings.metres ? "farads" : "capacitance");
  });
  write(settings.netlist, [&](std::ostream &out) { write_netlist(out, capacitance, capacitance_factor, input.labels); });
  write(settings.potential_output, [&](std::ostream &out) { write_potentials(out, input.points, results); });
  if (!settings.picture.empty()) {
    const ChargedSurface conductors(input.elements, results.charges, density_factor, false); // a coating would hide them
    save_picture(settings.picture, conductors.triangles, conductors.densities, describe(settings, input));
  }
  text::check_standard_output();
}

} // namespace bem
