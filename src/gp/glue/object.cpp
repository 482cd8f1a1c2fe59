// The life of a PetscH2GP, its options and its view.
#include "gp/glue/state.hpp"
#include "sys/options.hpp"

#include <petsc/private/petscimpl.h>

struct _p_PetscH2GP { // NOLINT(bugprone-reserved-identifier): PETSc's form
  PETSCHEADER(int);
  h2::gp::State *state;
};

const char *const PetscH2GPTrends[] = {"none", "constant", "linear", "PetscH2GPTrend", "PETSC_H2GP_TREND_", nullptr};
const char *const PetscH2GPAnisotropies[] = {"isotropic",           "axes",        "rotated", "automatic", "as_set",
                                             "PetscH2GPAnisotropy", "PETSC_H2GP_", nullptr};
const char *const PetscH2GPTransforms[] = {"none", "log", "PetscH2GPTransform", "PETSC_H2GP_TRANSFORM_", nullptr};
const char *const PetscH2GPMarksNames[] = {"refuse", "skip", "keep", "PetscH2GPMarks", "PETSC_H2GP_MARKS_", nullptr};
const char *const PetscH2GPParameters[] = {"length", "variance",           "smoothness",  "angle",
                                           "nugget", "PetscH2GPParameter", "PETSC_H2GP_", nullptr};
const char *const PetscH2GPPhases[] = {"pilot", "fit", "solve", "means", "deviations", "samples", "PetscH2GPPhase", "PETSC_H2GP_PHASE_",
                                       nullptr};

using namespace h2;
using namespace h2::gp;

namespace {

PetscClassId class_id = 0;

PetscErrorCode forget_class()
{
  class_id = 0;
  return PETSC_SUCCESS;
}

PetscErrorCode print_progress(PetscH2GP gp, PetscH2GPPhase phase, PetscReal fraction, const char step[], void * /*ctx*/)
{
  return with_state(gp, [&](State &state) {
    constexpr Real seconds_between = 3;
    if (step == nullptr && MPI_Wtime() < state.last_print + seconds_between) return;
    state.last_print = MPI_Wtime();
    const std::string news = step != nullptr ? step : fraction < 0 ? "at work" : text(std::lround(100 * fraction), "%");
    check(PetscPrintf(comm_of(gp), "GP %s: %s\n", PetscH2GPPhases[phase], news.c_str()));
  });
}

// The words of an option that takes a list, if it is given. PETSc's macros need the first argument to have this name.
std::optional<std::vector<std::string>> read_list(OptionItems PetscOptionsObject, const std::string &name, const char *help,
                                                  const char *manual_page)
{
  std::array<char, 4096> all{};
  PetscBool given = PETSC_FALSE;
  check(PetscOptionsString(name.c_str(), help, manual_page, "", all.data(), all.size(), &given));
  if (!given) return std::nullopt;
  std::vector<std::string> words;
  std::istringstream in(all.data());
  for (std::string word; std::getline(in, word, ',');) words.push_back(word);
  require(!words.empty(), Fault::wrong_argument, "The option ", name, " needs a value");
  return words;
}

// Calls set(count, numbers) if the option is given.
template <class Setter>
void read_numbers(OptionItems items, const std::string &name, const char *help, const char *manual_page, Setter &&set)
{
  const auto words = read_list(items, name, help, manual_page);
  if (!words) return;
  std::vector<Real> values(words->size());
  for (Index i = 0; i < length(values); ++i) check(PetscOptionsStringToReal((*words)[i].c_str(), &values[i]));
  check(set(static_cast<PetscInt>(values.size()), values.data()));
}

void read_kernels(OptionItems items, PetscH2GP gp)
{
  const auto names = read_list(items, "-gp_kernel", "The kernel, or several to add", "PetscH2GPSetKernels");
  if (!names) return;
  std::vector<MatH2KernelType> kernels;
  for (const std::string &name : *names) {
    PetscEnum kernel{};
    PetscBool found = PETSC_FALSE;
    check(PetscEnumFind(MatH2KernelTypes, name.c_str(), &kernel, &found));
    require(found, Fault::wrong_argument, "The option -gp_kernel names \"", name, "\", which is not a MatH2KernelType");
    kernels.push_back(static_cast<MatH2KernelType>(kernel));
  }
  check(PetscH2GPSetKernels(gp, static_cast<PetscInt>(kernels.size()), kernels.data()));
}

void read_parameters(OptionItems items, PetscH2GP gp)
{
  std::vector<std::string> fixed = read_list(items, "-gp_fixed", "The parameters that a fit leaves as they are", "PetscH2GPSetFixed")
                                       .value_or(std::vector<std::string>());
  for (PetscInt term = 0; term < most_terms; ++term)
    for (const Kind kind : all_kinds) {
      if (kind == Kind::nugget && term > 0) continue;
      const auto parameter = static_cast<PetscH2GPParameter>(kind);
      if (std::erase(fixed, name_of(kind, term)) > 0) check(PetscH2GPSetFixed(gp, parameter, term, PETSC_TRUE));
      read_numbers(items, "-gp_" + name_of(kind, term), "Its value, or a fit's start", "PetscH2GPSetParameter",
                   [&](PetscInt count, const Real *values) { return PetscH2GPSetParameter(gp, parameter, term, count, values); });
    }
  if (!fixed.empty()) throw Error(Fault::wrong_argument, text("The option -gp_fixed names \"", fixed[0], "\", which is not a parameter"));
}

void read_options(OptionItems items, PetscH2GP gp)
{
  const Model &model = state_of(gp).model();
  read_kernels(items, gp);
  read_choice(items, {"-gp_trend", "The terms of the trend", "PetscH2GPSetTrend"}, PetscH2GPTrends,
              static_cast<PetscH2GPTrend>(model.trend), [&](PetscH2GPTrend trend) { return PetscH2GPSetTrend(gp, trend); });
  read_choice(items, {"-gp_anisotropy", "How many lengths each kernel has", "PetscH2GPSetAnisotropy"}, PetscH2GPAnisotropies,
              static_cast<PetscH2GPAnisotropy>(model.anisotropy),
              [&](PetscH2GPAnisotropy form) { return PetscH2GPSetAnisotropy(gp, form); });
  read_flag(items, {"-gp_geographic", "The first two coordinates are longitude and latitude", "PetscH2GPSetGeographic"}, model.geographic,
            [&](PetscBool flag) { return PetscH2GPSetGeographic(gp, flag); });
  read_flag(items, {"-gp_restricted", "Use the restricted likelihood", "PetscH2GPSetRestricted"}, model.restricted,
            [&](PetscBool flag) { return PetscH2GPSetRestricted(gp, flag); });
  read_flag(items, {"-gp_keep_copies", "A row that is a copy of another counts again", "PetscH2GPSetKeepCopies"}, model.keeps_copies,
            [&](PetscBool flag) { return PetscH2GPSetKeepCopies(gp, flag); });
  read_choice(items, {"-gp_marks", "What to do with numbers such as -9999", "PetscH2GPSetMarks"}, PetscH2GPMarksNames,
              static_cast<PetscH2GPMarks>(model.marks), [&](PetscH2GPMarks marks) { return PetscH2GPSetMarks(gp, marks); });
  read_integer(items, {"-gp_dense_limit", "The most points that are factored densely", "PetscH2GPSetDenseLimit"}, PETSC_DECIDE,
               [&](PetscInt points) { return PetscH2GPSetDenseLimit(gp, points); });
  read_flag(items, {"-gp_monitor", "Print the steps of a fit, and other progress", "PetscH2GPSetMonitor"}, false,
            [&](PetscBool flag) { return PetscH2GPSetMonitor(gp, flag ? print_progress : nullptr, nullptr); });
  read_choice(items, {"-gp_transform", "The function of the values that is modelled", "PetscH2GPSetTransform"}, PetscH2GPTransforms,
              static_cast<PetscH2GPTransform>(model.transform), [&](PetscH2GPTransform to) { return PetscH2GPSetTransform(gp, to); });
  read_numbers(items, "-gp_periods", "The period of each coordinate, or 0", "PetscH2GPSetPeriods",
               [&](PetscInt dim, const Real *periods) { return PetscH2GPSetPeriods(gp, dim, periods); });
  read_numbers(items, "-gp_seasons", "The season of each coordinate, or 0", "PetscH2GPSetSeasons",
               [&](PetscInt dim, const Real *seasons) { return PetscH2GPSetSeasons(gp, dim, seasons); });
  read_parameters(items, gp);
}

std::vector<std::string> describe(State &state)
{
  const Model &model = state.model();
  std::string kernels;
  for (const KernelName kernel : model.kernels) kernels += text(kernels.empty() ? "" : " + ", MatH2KernelTypes[static_cast<int>(kernel)]);
  std::vector<std::string> lines{
      text("kernel ", kernels, ", ", PetscH2GPAnisotropies[static_cast<int>(model.anisotropy)], model.geographic ? ", on the sphere" : ""),
      text("trend ", PetscH2GPTrends[static_cast<int>(model.trend)], model.restricted ? ", restricted likelihood" : "")};
  if (model.transform == Transform::log) lines.emplace_back("of the logarithms of the values");
  if (!model.periods.empty()) lines.push_back("periods " + join(model.periods, 8));
  if (!model.seasons.empty()) lines.push_back("seasons " + join(model.seasons, 8));
  if (!state.has_data()) return lines;
  const Sites &sites = state.rows().counted.sites;
  lines.push_back(text(sites.size(), " points of ", sites.dim, " coordinates and ", sites.width, " covariates, ",
                       state.matrices().is_dense(sites.size()) ? "dense" : "compressed"));
  if (const Rows &rows = state.rows(); rows.copies + rows.skipped > 0)
    lines.push_back(text("left out: ", rows.copies, " copied rows, and ", rows.skipped, " with the mark of a missing value"));
  const Parameters parameters = state.parameters();
  for (Index term = 0; term < most_terms; ++term)
    for (const Kind kind : all_kinds) {
      if (parameters.values(kind, term).empty()) continue;
      const State::Setting &setting = state.setting(kind, term);
      const std::vector<Real> errors = state.errors(kind, term);
      const bool is_fitted = std::ranges::max(errors) > 0;
      lines.push_back(text(name_of(kind, term), " ", join(parameters.values(kind, term), 8),
                           setting.values.empty() && !is_fitted ? " (guessed)" : "", setting.is_fixed ? " (fixed)" : "",
                           is_fitted ? " +- " + join(errors, 2) : ""));
    }
  return lines;
}

} // namespace

State &h2::gp::state_of(PetscH2GP gp)
{
  require(gp != nullptr && class_id != 0 && gp->hdr.classid == class_id, Fault::wrong_argument, "The object is not a PetscH2GP");
  return *gp->state;
}

PetscErrorCode PetscH2GPCreate(MPI_Comm comm, PetscH2GP *gp)
{
  PetscH2GP created = nullptr;

  PetscFunctionBegin;
  PetscCheck(gp != nullptr, PETSC_COMM_SELF, PETSC_ERR_ARG_NULL, "The pointer for the result is NULL");
  PetscCall(PetscH2InitializePackage());
  if (class_id == 0) {
    PetscCall(PetscClassIdRegister("Gaussian process", &class_id));
    PetscCall(PetscRegisterFinalize(forget_class));
  }
  PetscCall(PetscHeaderCreate(created, class_id, "PetscH2GP", "Gaussian process", "PetscH2GP", comm, PetscH2GPDestroy, PetscH2GPView));
  PetscCall(guarded([&] { created->state = new State(created); }));
  *gp = created;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PetscH2GPDestroy(PetscH2GP *gp)
{
  PetscFunctionBegin;
  if (gp == nullptr || *gp == nullptr) PetscFunctionReturn(PETSC_SUCCESS);
  if (--(*gp)->hdr.refct == 0) {
    delete (*gp)->state;
    PetscCall(PetscHeaderDestroy(gp));
  }
  *gp = nullptr;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PetscH2GPSetOptionsPrefix(PetscH2GP gp, const char prefix[])
{
  return with_state(gp, [&](State &) { check(PetscObjectSetOptionsPrefix(object(gp), prefix)); });
}

PetscErrorCode PetscH2GPSetFromOptions(PetscH2GP gp)
{
  PetscErrorCode code = PETSC_SUCCESS;

  PetscFunctionBegin;
  PetscCall(with_state(gp, [](State &state) { state.compressor.reads_options = true; }));
  PetscObjectOptionsBegin(object(gp));
  if (code == PETSC_SUCCESS) code = guarded([&] { read_options(PetscOptionsObject, gp); });
  PetscOptionsEnd();
  PetscCall(code);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PetscH2GPView(PetscH2GP gp, PetscViewer viewer)
{
  return with_state(gp, [&](State &state) {
    if (viewer == nullptr) check(PetscViewerASCIIGetStdout(comm_of(gp), &viewer));
    require(has_type(viewer, PETSCVIEWERASCII), Fault::unsupported, "A PetscH2GP needs an ASCII viewer");
    const std::vector<std::string> lines = describe(state);
    const char *prefix = object(gp)->prefix;
    print_line(viewer, prefix != nullptr ? text("PetscH2GP Object: (", prefix, ")") : "PetscH2GP Object:");
    for (const std::string &line : lines) print_line(viewer, "  " + line);
  });
}

PetscErrorCode PetscH2GPSetMonitor(PetscH2GP gp, PetscH2GPMonitorFn *monitor, void *ctx)
{
  return with_state(gp, [&](State &state) {
    state.comm.require_same(monitor != nullptr, "presence of a monitor");
    state.monitor = monitor;
    state.monitor_context = ctx;
    state.last_print = MPI_Wtime();
  });
}
