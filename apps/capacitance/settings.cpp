#include "settings.hpp"

#include "common/picture/canvas.hpp"
#include "common/text_file.hpp"

namespace bem {
namespace {

using driver::Flag;
using driver::require;

constexpr std::array flags{
    Flag{"Conductors"},
    Flag{"-mesh", "FILE", "Their surface, as STL, OBJ, OFF, PLY or Gmsh; or a FastCap deck, as .lst, .qui or .neu"},
    Flag{"-torus", "TRIANGLES", "Or the wavy torus and point source of the H2-MG paper"},
    Flag{"-conductors", "KIND", "What makes one: tags (default; else by the normals), solids, parts or one"},
    Flag{"-open_surfaces", "", "Accept an OBJ file, or a deck's interface, that looks cut short"},
    Flag{"-length_unit", "UNIT", "Also give farads and coulombs: m, km, cm, mm, um, nm, ft, in or mil"},
    Flag{"-voltages", "V1,V2,...", "For the charge and potential (1,0,0,...; all 0 beside a source)"},
    Flag{"-source", "X,Y,Z,Q", "A point charge with the potential Q/r"},
    Flag{"Dielectrics"},
    Flag{"-dielectrics", "NAME=EPS,...", "The relative permittivities within Gmsh's physical surfaces or volumes, by name or tag"},
    Flag{"-permittivity", "EPS", "That of the space around (1)"},
    Flag{"Accuracy"},
    Flag{"-accuracy", "ERROR", "Refine until the capacitances of the meshed shape are this close (0.01); 0 keeps the mesh"},
    Flag{"-keep_mesh", "", "Do not refine, and solve on these panels only to that accuracy, which is quickest"},
    Flag{"-max_panels", "COUNT", "Fail if that takes more (500000, or four times those at the start)"},
    Flag{"-refine", "TIMES", "First cut each triangle into four"},
    Flag{"-max_edge", "LENGTH", "First cut edges until none is longer"},
    Flag{"-rule", "RULE", "galerkin (default), or the paper's centroid"},
    Flag{"-diagonal", "KIND", "The centroid rule's self-potential: exact (default), paper or constant"},
    Flag{"-near", "FACTOR", "Integrate accurately within this many times the sum of two panels' radii (2)"},
    Flag{"Capacitance matrix"},
    Flag{"-matrix_output", "FILE.csv", "Write it, with the conductors' names"},
    Flag{"-netlist", "FILE", "Write it as a SPICE subcircuit"},
    Flag{"Surface charge"},
    Flag{"-output", "FILE.vtu", "Write its density"},
    Flag{"-picture", "FILE", "Draw it, as .png or .pdf"},
    Flag{"-picture_angles", "A,E", "The viewer's azimuth and elevation in degrees (30,30)"},
    Flag{"Potential"},
    Flag{"-potential_at", "TABLE", "Evaluate it at these points"},
    Flag{"-field", "", "With the electric field, in volts per unit of length"},
    Flag{"-potential_output", "FILE.csv", "Write it, in place of printing it"},
    Flag{"-columns", "X,Y,Z", "The table's columns, by name or by number from 1"},
    Flag{"-missing", "NUMBER", "Its mark of a missing value"},
    Flag{"-decimal", "MARK", "Its decimal mark: detect (default), point or comma"},
    Flag{"-encoding", "NAME", "Its encoding, such as windows-1251, if its header comes out garbled"},
};

const std::vector<std::string> unit_names{"m", "km", "cm", "mm", "um", "nm", "ft", "in", "mil"};
constexpr std::array unit_metres{1.0, 1e3, 1e-2, 1e-3, 1e-6, 1e-9, 0.3048, 0.0254, 2.54e-5};

std::vector<double> exactly(std::size_t count, const driver::Arguments &arguments, const std::string &flag)
{
  std::vector<double> values = arguments.numbers(flag, driver::any_number);
  require(values.empty() || values.size() == count,
          flag + " needs " + std::to_string(count) + " numbers, with commas and no blanks between them");
  return values;
}

std::string file_name(const driver::Arguments &arguments, const std::string &flag, const std::string &extension)
{
  std::string path = arguments.word(flag);
  require(path.empty() || text::extension(path) == extension, flag + " needs a name that ends in " + extension + ", not " + path);
  return path;
}

void read_conductors(const driver::Arguments &arguments, Settings &s)
{
  s.mesh = arguments.word("-mesh");
  s.torus = static_cast<std::size_t>(arguments.number("-torus", driver::whole).value_or(0));
  require(s.torus <= max_triangles, "-torus needs 1 to " + std::to_string(max_triangles) + " triangles");
  require(s.mesh.empty() || s.torus == 0, "give -mesh or -torus, not both");
  if (s.torus > 0) {
    s.rule = Rule::centroid;
    s.source = {torus_source, -1}; // the charge that it induces then has the potential 1/r
  }
  s.grouping = arguments.choice("-conductors", {"tags", "parts", "one", "solids"}, s.grouping);
  s.open_surfaces = arguments.is_on("-open_surfaces");
  require(s.grouping == Grouping::tags || !is_deck(s.mesh), "a FastCap deck names its conductors, and takes no -conductors");
  if (arguments.has("-length_unit") || is_deck(s.mesh)) {
    const auto unit = arguments.choice<std::size_t>("-length_unit", unit_names, 0);
    s.length_unit = unit_names[unit] == "um" ? "µm" : unit_names[unit];
    s.metres = unit_metres.at(unit);
  }
  s.voltages = arguments.numbers("-voltages", driver::any_number);
  if (const auto charge = exactly(4, arguments, "-source"); !charge.empty()) s.source = {{charge[0], charge[1], charge[2]}, charge[3]};
  require(!s.source || is_in_range(s.source->position), std::string("in -source, ") + out_of_range);
}

void read_dielectrics(const driver::Arguments &arguments, Settings &s)
{
  const driver::Kind relative{"a relative permittivity from 1e-6 to 1e6", [](double eps) { return eps >= 1e-6 && eps <= 1e6; }};
  for (const std::string &item :
       arguments.list("-dielectrics", [](const std::string &start) { return start.find('=') != std::string::npos; })) {
    const std::size_t equals = item.rfind('=');
    const double eps = text::parse_real(text::trim(std::string_view(item).substr(equals + 1))).value_or(0);
    require(equals != std::string::npos && relative.holds(eps),
            std::string("-dielectrics needs NAME=EPS, with ") + relative.wording + ", not " + text::excerpt(item));
    s.dielectrics.push_back({std::string(text::trim(std::string_view(item).substr(0, equals))), eps});
  }
  s.permittivity = arguments.number("-permittivity", relative).value_or(s.permittivity);
  require(!is_deck(s.mesh) || !arguments.has("-permittivity"),
          "a FastCap deck gives its permittivities in a list file, and takes no -permittivity");
  require(s.dielectrics.empty() || (text::extension(s.mesh).starts_with(".msh") && s.grouping == Grouping::tags),
          "-dielectrics needs a Gmsh file, whose physical groups are also the conductors");
}

void read_accuracy(const driver::Arguments &arguments, Settings &s)
{
  s.refine = static_cast<int>(arguments.number("-refine", driver::whole).value_or(0));
  require(s.refine <= 20, "-refine must lie between 0 and 20");
  s.max_edge = arguments.number("-max_edge", driver::positive).value_or(s.max_edge);
  s.rule = arguments.choice("-rule", {"galerkin", "centroid"}, s.rule);
  s.diagonal = arguments.choice("-diagonal", {"exact", "paper", "constant"}, s.diagonal);
  require(s.rule == Rule::centroid || s.diagonal == Diagonal::exact, "-diagonal needs -rule centroid");
  const driver::Kind reachable{"0, or a number from 1e-5 to 0.5",
                               [](double error) { return error == 0 || (error >= 1e-5 && error <= 0.5); }};
  s.accuracy = arguments.number("-accuracy", reachable).value_or(s.accuracy);
  if (s.rule == Rule::centroid) s.accuracy = 0;
  s.refines = s.accuracy > 0 && !arguments.is_on("-keep_mesh");
  if (s.is_quick()) s.near = std::max(1.0, std::cbrt(default_accuracy / s.accuracy));
  if (const auto count = arguments.number("-max_panels", driver::counting)) s.max_panels = static_cast<std::size_t>(*count);
  if (s.refines) s.near *= std::max(1.0, std::cbrt(1e-3 / s.accuracy)); // the far rule's error falls as its cube
  s.near = arguments.number("-near", {"a number from 1 to 1e6", [](double near) { return near >= 1 && near <= 1e6; }}).value_or(s.near);
}

void read_outputs(const driver::Arguments &arguments, Settings &s)
{
  s.matrix_output = file_name(arguments, "-matrix_output", ".csv");
  s.netlist = arguments.word("-netlist");
  require(s.netlist.empty() || s.metres, "-netlist needs -length_unit, since SPICE takes farads");
  s.output = file_name(arguments, "-output", ".vtu");
  s.picture = arguments.word("-picture");
  require(s.picture.empty() || picture::is_picture_name(s.picture), "-picture needs a name that ends in .png or .pdf, not " + s.picture);
  std::ranges::copy(exactly(2, arguments, "-picture_angles"), s.picture_angles.begin());

  s.potential_at = arguments.word("-potential_at");
  s.potential_output = file_name(arguments, "-potential_output", ".csv");
  s.field = arguments.is_on("-field");
  s.columns = arguments.list("-columns");
  s.format = arguments.table_format();
  require(s.columns.empty() || s.columns.size() == 3, "-columns needs three names or numbers");
  for (const std::string flag : {"-potential_output", "-field", "-columns", "-missing", "-decimal"})
    require(!arguments.has(flag) || !s.potential_at.empty(), flag + " needs -potential_at");
}

} // namespace

const driver::Program program{
    "h2-capacitance",
    R"(Finds the capacitance matrix, surface charge and potential of conductors, in free space or among dielectrics.
Capacitances and charges are divided by 4 pi eps0, so a sphere's capacitance is its radius.

  h2-capacitance -mesh part.stl -length_unit mm -output charge.vtu -picture charge.png
)",
    flags, "electrostatics.md"};

Settings read_settings(const driver::Arguments &arguments)
{
  Settings settings;
  read_conductors(arguments, settings);
  read_dielectrics(arguments, settings);
  read_accuracy(arguments, settings);
  read_outputs(arguments, settings);
  require(!settings.mesh.empty() || settings.torus > 0, "give -mesh FILE or -torus TRIANGLES; --help lists the options");
  return settings;
}

} // namespace bem
