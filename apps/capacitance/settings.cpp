#include "settings.hpp"

#include "common/command_line.hpp"
#include "common/text_file.hpp"

namespace bem {
namespace {

constexpr std::array grouping_names{"tags", "parts", "one"};
constexpr std::array rule_names{"galerkin", "centroid"};
constexpr std::array diagonal_names{"exact", "paper", "constant"};
constexpr std::array unit_names{"m", "km", "cm", "mm", "um", "nm", "ft", "in", "mil"};
constexpr std::array unit_metres{1.0, 1e3, 1e-2, 1e-3, 1e-6, 1e-9, 0.3048, 0.0254, 2.54e-5};

// PETSc's macros for options need a variable named PetscOptionsObject, whose type depends on its version.
template <class Items>
struct OptionReader {
  Items PetscOptionsObject;

  PetscErrorCode string(const char *name, const char *help, std::string &value) const
  {
    std::vector<char> buffer(1U << 16U);
    PetscBool given = PETSC_FALSE;

    PetscFunctionBeginUser;
    PetscCall(driver::require_values(driver::Value::word, {name}));
    PetscCall(PetscOptionsString(name, help, nullptr, "", buffer.data(), buffer.size(), &given));
    if (given) value = buffer.data();
    PetscFunctionReturn(PETSC_SUCCESS);
  }

  PetscErrorCode list(const char *name, const char *help, std::vector<std::string> &items) const
  {
    std::string value;

    PetscFunctionBeginUser;
    PetscCall(string(name, help, value));
    for (std::size_t first = 0, end = 0; !value.empty() && end < value.size(); first = end + 1) {
      end = std::min(value.find(',', first), value.size());
      items.emplace_back(text::trim(std::string_view(value).substr(first, end - first)));
    }
    PetscFunctionReturn(PETSC_SUCCESS);
  }

  // Wants `count` of them, or any number if that is 0.
  PetscErrorCode numbers(const char *name, const char *help, std::size_t count, std::vector<double> &values) const
  {
    std::vector<std::string> items;

    PetscFunctionBeginUser;
    PetscCall(list(name, help, items));
    for (const std::string &item : items) {
      const auto value = text::parse_real(item);
      PetscCheck(value, PETSC_COMM_WORLD, PETSC_ERR_ARG_WRONG, "%s has %s, which is not a number", name, text::excerpt(item).c_str());
      values.push_back(*value);
    }
    PetscCheck(items.empty() || count == 0 || items.size() == count, PETSC_COMM_WORLD, PETSC_ERR_ARG_SIZ,
               "%s needs %zu numbers, with commas and no blanks between them", name, count);
    PetscFunctionReturn(PETSC_SUCCESS);
  }

  template <class Choice, std::size_t count>
  PetscErrorCode choice(const char *name, const char *help, const std::array<const char *, count> &names, Choice &value,
                        PetscBool *given = nullptr) const
  {
    auto index = static_cast<PetscInt>(value);

    PetscFunctionBeginUser;
    PetscCall(driver::require_values(driver::Value::word, {name}));
    PetscCall(PetscOptionsEList(name, help, nullptr, names.data(), count, names.at(index), &index, given));
    value = static_cast<Choice>(index);
    PetscFunctionReturn(PETSC_SUCCESS);
  }
};

PetscErrorCode check_extension(const char *option, const std::string &path, const char *extension)
{
  PetscFunctionBeginUser;
  PetscCheck(path.empty() || text::extension(path) == extension, PETSC_COMM_WORLD, PETSC_ERR_ARG_WRONG,
             "%s needs a name that ends in %s, not %s", option, extension, path.c_str());
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode check(const Settings &s)
{
  const MPI_Comm comm = PETSC_COMM_WORLD;

  PetscFunctionBeginUser;
  PetscCheck(s.torus >= 0 && s.torus <= static_cast<PetscInt>(max_triangles), comm, PETSC_ERR_ARG_OUTOFRANGE,
             "-torus needs 1 to %zu triangles", max_triangles);
  PetscCheck(s.mesh.empty() || s.torus == 0, comm, PETSC_ERR_ARG_INCOMP, "Give -mesh or -torus, not both");
  PetscCheck(s.refine >= 0 && s.refine <= 20, comm, PETSC_ERR_ARG_OUTOFRANGE, "-refine must lie between 0 and 20");
  PetscCheck(s.max_edge > 0, comm, PETSC_ERR_ARG_OUTOFRANGE, "-max_edge must be positive");
  PetscCheck(s.near >= 1 && s.near <= 1e6, comm, PETSC_ERR_ARG_OUTOFRANGE, "-near must lie between 1 and 1e6");
  PetscCheck(!s.source || is_in_range(s.source->position), comm, PETSC_ERR_ARG_OUTOFRANGE, "In -source, %s", out_of_range);
  PetscCheck(s.rule == Rule::centroid || s.diagonal == Diagonal::exact, comm, PETSC_ERR_ARG_INCOMP, "-diagonal needs -rule centroid");
  PetscCheck(!s.potential_at.empty() || (s.potential_output.empty() && s.columns.empty()), comm, PETSC_ERR_ARG_INCOMP,
             "-potential_output and -columns need -potential_at");
  PetscCheck(s.columns.empty() || s.columns.size() == 3, comm, PETSC_ERR_ARG_SIZ, "-columns needs three names or numbers");
  PetscCall(check_extension("-output", s.output, ".vtu"));
  PetscCall(check_extension("-picture", s.picture, ".png"));
  PetscCall(check_extension("-potential_output", s.potential_output, ".csv"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

} // namespace

PetscErrorCode Settings::set_from_options()
{
  std::size_t unit = 0;
  PetscBool unit_given = PETSC_FALSE;
  std::vector<double> charge, angles;

  PetscFunctionBeginUser;
  PetscCall(driver::require_values(driver::Value::integer, {"-torus", "-refine"}));
  PetscCall(driver::require_values(driver::Value::real, {"-max_edge", "-near"}));
  PetscOptionsBegin(PETSC_COMM_WORLD, nullptr, "Electrostatics", nullptr);
  const OptionReader<decltype(PetscOptionsObject)> read{PetscOptionsObject};
  PetscCall(read.string("-mesh", "An STL, OBJ, OFF, PLY or Gmsh file", mesh));
  PetscCall(
      PetscOptionsInt("-torus", "The paper's wavy torus and point source, with about this many triangles", nullptr, 0, &torus, nullptr));
  if (torus > 0) {
    rule = Rule::centroid;
    source = {torus_source, -1}; // the charge that it induces then has the potential 1/r
  }
  PetscCall(read.choice("-conductors", "What makes a conductor; with no tags, connected parts do", grouping_names, grouping));
  PetscCall(PetscOptionsInt("-refine", "Cut each triangle into four, this many times", nullptr, refine, &refine, nullptr));
  PetscCall(PetscOptionsReal("-max_edge", "Halve edges until none is longer", nullptr, max_edge, &max_edge, nullptr));
  PetscCall(read.choice("-length_unit", "If given, results also come in farads and coulombs", unit_names, unit, &unit_given));
  PetscCall(read.choice("-rule", "Accurate integrals, or the paper's point charges", rule_names, rule));
  PetscCall(read.choice("-diagonal", "The self-potential under -rule centroid", diagonal_names, diagonal));
  PetscCall(PetscOptionsReal("-near", "Integrate accurately within this many times the sum of two triangles' radii", nullptr, near, &near,
                             nullptr));
  PetscCall(read.numbers("-voltages", "Of the conductors, for the charge and potential: 1,0,0,... or all 0 beside a source", 0, voltages));
  PetscCall(read.numbers("-source", "X,Y,Z,Q: a point charge with the potential Q/r", 4, charge));
  PetscCall(read.string("-output", "A .vtu file for the surface charge", output));
  PetscCall(read.string("-picture", "A .png file for a picture of it", picture));
  PetscCall(read.numbers("-picture_angles", "AZIMUTH,ELEVATION of the viewer in degrees: 30,30", 2, angles));
  PetscCall(read.string("-potential_at", "A table of points at which to evaluate the potential", potential_at));
  PetscCall(read.list("-columns", "Its columns X,Y,Z, by name or by number from 1", columns));
  PetscCall(read.string("-encoding", "Its encoding, such as windows-1251, if its header comes out garbled", encoding));
  PetscCall(read.string("-potential_output", "A .csv file for those potentials, which are otherwise printed", potential_output));
  PetscOptionsEnd();

  if (unit_given) metres = unit_metres.at(unit);
  if (!charge.empty()) source = {{charge[0], charge[1], charge[2]}, charge[3]};
  std::ranges::copy(angles, picture_angles.begin());
  PetscCall(check(*this));
  PetscFunctionReturn(PETSC_SUCCESS);
}

} // namespace bem
