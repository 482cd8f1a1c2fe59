#include "output.hpp"

#include "common/driver.hpp"
#include "common/output_file.hpp"
#include "common/text_file.hpp"
#include "common/vtk.hpp"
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
void print_capacitance(const std::string &key, std::span<const double> matrix, std::size_t conductors, double factor)
{
  check(driver::print(key, factor * std::accumulate(matrix.begin(), matrix.end(), 0.0), 8));
  for (std::size_t row = 0; conductors > 1 && row < conductors; ++row)
    check(driver::print(key + ", row " + std::to_string(row + 1), join(matrix.subspan(row * conductors, conductors), factor)));
}

std::string spell(Point p, char separator)
{
  return text::format_real(p.x) + separator + text::format_real(p.y) + separator + text::format_real(p.z);
}

void write_vtk(std::ostream &out, const Surface &surface, const std::string &name, const std::vector<double> &densities)
{
  const SharedCorners shared(surface.triangles);
  vtk::Mesh mesh;
  mesh.type = vtk::CellType::triangle;
  for (const Point &p : shared.points) mesh.points.push_back({p.x, p.y, p.z});
  for (const auto &face : shared.faces) mesh.corners.insert(mesh.corners.end(), face.begin(), face.end());
  std::vector<double> conductors;
  for (const int conductor : surface.conductor_of) conductors.push_back(conductor + 1);
  vtk::write_vtu(out, mesh, {}, std::array{vtk::Field{name, densities}, vtk::Field{"conductor", conductors, true}});
}

Figure describe(const Settings &settings, const Input &input)
{
  std::string note = std::to_string(input.surface.triangles.size()) + " triangles, at ";
  for (const double &voltage : input.voltages) note += text::format_real(voltage) + (&voltage == &input.voltages.back() ? " V" : " V, ");
  if (settings.source) note += ", beside a point charge";
  return {"Surface charge on " + (settings.mesh.empty() ? "the wavy torus" : std::filesystem::path(settings.mesh).filename().string()),
          note,
          settings.metres ? "charge density (C/m²)" : "charge density / 4πε₀",
          settings.length_unit,
          settings.picture_angles[0],
          settings.picture_angles[1]};
}

void write_potentials(std::ostream &out, const std::vector<Point> &points, const std::vector<double> &potentials)
{
  out << "x,y,z,potential\n";
  for (std::size_t p = 0; p < points.size(); ++p) out << spell(points[p], ',') << ',' << text::format_real(potentials[p]) << '\n';
}

} // namespace

void print_results(const Settings &settings, const Input &input, const Results &results)
{
  const std::size_t conductors = input.voltages.size();
  std::vector<double> totals(conductors);
  for (std::size_t t = 0; t < results.charges.size(); ++t) totals[input.surface.conductor_of[t]] += results.charges[t];

  print_capacitance("capacitance", results.capacitance, conductors, 1);
  if (settings.metres) print_capacitance("farads", results.capacitance, conductors, four_pi_eps0 * *settings.metres);
  check(driver::print("voltages", join(input.voltages, 1)));
  check(driver::print("charges", join(totals, 1)));
  if (settings.metres) check(driver::print("coulombs", join(totals, four_pi_eps0 * *settings.metres)));
  for (std::size_t p = 0; settings.potential_output.empty() && p < input.points.size(); ++p)
    check(driver::print("potential at " + spell(input.points[p], ' '), results.potentials[p], 8));
}

void write_results(const Settings &settings, const Input &input, const Results &results)
{
  const Surface &surface = input.surface;
  const double factor = settings.metres ? four_pi_eps0 / *settings.metres : 1;
  const std::string name = settings.metres ? "charge density in C/m^2" : "charge density";
  std::vector<double> densities;
  for (std::size_t t = 0; t < results.charges.size(); ++t) densities.push_back(factor * results.charges[t] / surface.triangles[t].area());

  if (!settings.output.empty()) text::write_file(settings.output, [&](std::ostream &out) { write_vtk(out, surface, name, densities); });
  if (!settings.potential_output.empty())
    text::write_file(settings.potential_output, [&](std::ostream &out) { write_potentials(out, input.points, results.potentials); });
  if (!settings.picture.empty()) save_picture(settings.picture, surface.triangles, densities, describe(settings, input));
  text::check_standard_output();
}

} // namespace bem
