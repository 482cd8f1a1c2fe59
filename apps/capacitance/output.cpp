#include "output.hpp"

#include "common/output_file.hpp"
#include "common/text_file.hpp"
#include "render.hpp"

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
PetscErrorCode print_capacitance(const std::string &key, std::span<const double> matrix, std::size_t conductors, double factor)
{
  PetscFunctionBeginUser;
  PetscCall(driver::print(key, factor * std::accumulate(matrix.begin(), matrix.end(), 0.0), 8));
  for (std::size_t row = 0; conductors > 1 && row < conductors; ++row)
    PetscCall(driver::print(key + ", row " + std::to_string(row + 1), join(matrix.subspan(row * conductors, conductors), factor)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

std::string spell(Point p, char separator)
{
  return text::format_real(p.x) + separator + text::format_real(p.y) + separator + text::format_real(p.z);
}

// VTK's XML format for an unstructured grid.
void write_vtk(std::ostream &out, const Surface &surface, const std::string &name, const std::vector<double> &densities)
{
  const SharedCorners shared(surface.triangles);
  const std::size_t cells = shared.faces.size();
  const auto array = [&](const std::string &attributes, std::size_t size, const auto &item) {
    out << "<DataArray " << attributes << " format=\"ascii\">\n";
    for (std::size_t k = 0; k < size; ++k) out << item(k) << '\n';
    out << "</DataArray>\n";
  };
  constexpr int vtk_triangle = 5;

  out << "<?xml version=\"1.0\"?>\n<VTKFile type=\"UnstructuredGrid\" version=\"0.1\">\n<UnstructuredGrid>\n";
  out << "<Piece NumberOfPoints=\"" << shared.points.size() << "\" NumberOfCells=\"" << cells << "\">\n<Points>\n";
  array(R"(type="Float64" NumberOfComponents="3")", shared.points.size(), [&](std::size_t p) { return spell(shared.points[p], ' '); });
  out << "</Points>\n<Cells>\n";
  array(R"(type="Int32" Name="connectivity")", 3 * cells, [&](std::size_t k) { return shared.faces[k / 3][k % 3]; });
  array(R"(type="Int32" Name="offsets")", cells, [](std::size_t t) { return 3 * (t + 1); });
  array(R"(type="UInt8" Name="types")", cells, [](std::size_t) { return vtk_triangle; });
  out << "</Cells>\n<CellData Scalars=\"" << name << "\">\n";
  array(R"(type="Float64" Name=")" + name + '"', cells, [&](std::size_t t) { return text::format_real(densities[t]); });
  array(R"(type="Int32" Name="conductor")", cells, [&](std::size_t t) { return surface.conductor_of[t] + 1; });
  out << "</CellData>\n</Piece>\n</UnstructuredGrid>\n</VTKFile>\n";
}

void write_potentials(std::ostream &out, const std::vector<Point> &points, const std::vector<double> &potentials)
{
  out << "x,y,z,potential\n";
  for (std::size_t p = 0; p < points.size(); ++p) out << spell(points[p], ',') << ',' << text::format_real(potentials[p]) << '\n';
}

} // namespace

PetscErrorCode print_results(const Settings &settings, const Input &input, const Results &results)
{
  const std::size_t conductors = input.voltages.size();
  std::vector<double> totals(conductors);
  for (std::size_t t = 0; t < results.charges.size(); ++t) totals[input.surface.conductor_of[t]] += results.charges[t];

  PetscFunctionBeginUser;
  PetscCall(print_capacitance("capacitance", results.capacitance, conductors, 1));
  if (settings.metres) PetscCall(print_capacitance("farads", results.capacitance, conductors, four_pi_eps0 * *settings.metres));
  PetscCall(driver::print("voltages", join(input.voltages, 1)));
  PetscCall(driver::print("charges", join(totals, 1)));
  if (settings.metres) PetscCall(driver::print("coulombs", join(totals, four_pi_eps0 * *settings.metres)));
  for (std::size_t p = 0; settings.potential_output.empty() && p < input.points.size(); ++p)
    PetscCall(driver::print("potential at " + spell(input.points[p], ' '), results.potentials[p], 8));
  PetscFunctionReturn(PETSC_SUCCESS);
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
  if (!settings.picture.empty())
    render(surface.triangles, densities, settings.picture_angles[0], settings.picture_angles[1]).save_png(settings.picture);
  text::check_standard_output();
}

} // namespace bem
