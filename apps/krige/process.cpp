#include "process.hpp"

#include <algorithm>
#include <cctype>
#include <cmath>

#include "common/driver.hpp"
#include "common/first_process.hpp"

namespace kriging {
namespace {

std::string last_cause;

// The faults of the user's data and choices, on which the processes agree.
bool is_refusal(PetscErrorCode code)
{
  return code == PETSC_ERR_ARG_WRONG || code == PETSC_ERR_ARG_OUTOFRANGE || code == PETSC_ERR_ARG_SIZ || code == PETSC_ERR_FP ||
         code == PETSC_ERR_SUP || code == PETSC_ERR_NOT_CONVERGED;
}

PetscErrorCode keep_cause(MPI_Comm comm, int line, const char *function, const char *file, PetscErrorCode code, PetscErrorType type,
                          const char *message, void *context)
{
  if (!is_refusal(code)) return driver::report_error(comm, line, function, file, code, type, message, context);
  if (type == PETSC_ERROR_INITIAL) last_cause = message != nullptr ? message : "";
  return code;
}

PetscBool to_petsc(bool flag)
{
  return flag ? PETSC_TRUE : PETSC_FALSE;
}

template <class Container>
PetscInt count_of(const Container &items)
{
  return static_cast<PetscInt>(items.size());
}

// Dates share no length with another coordinate. On the sphere the library sees to that.
PetscH2GPAnisotropy anisotropy_of(const Options &options, const Input &input)
{
  bool has_time = false;
  for (std::size_t axis = 0; axis < input.order.size(); ++axis) has_time |= input.is_time[axis];
  if (!driver::broadcast(has_time) || options.dim() == 1) return options.anisotropy;
  const bool is_open = options.anisotropy == PETSC_H2GP_AUTOMATIC && !options.geographic;
  const auto keeps_one = [](const Parameter &one) { return one.kind == PETSC_H2GP_LENGTH && one.is_fixed && one.values.size() == 1; };
  driver::require(options.anisotropy != PETSC_H2GP_ISOTROPIC && !(is_open && std::ranges::any_of(options.parameters, keeps_one)),
                  "a column of times cannot share a length with another coordinate; give -length one for each, or leave it out");
  return is_open ? PETSC_H2GP_AXES : options.anisotropy;
}

} // namespace

Process::Process(const Options &options, const Input &input)
{
  driver::check(PetscH2GPCreate(PETSC_COMM_WORLD, gp_.out()));
  driver::check(PetscH2GPSetMonitor(gp_, show_progress, &progress_));
  driver::check(PetscPushErrorHandler(keep_cause, nullptr));
  define(options, input);
}

Process::~Process()
{
  static_cast<void>(PetscPopErrorHandler());
}

void Process::define(const Options &options, const Input &input)
{
  const Points &data = input.data;
  check(PetscH2GPSetData(gp_, count_of(data), static_cast<PetscInt>(options.dim()), data.coordinates.data(), data.values.data(),
                         data.noise.empty() ? nullptr : data.noise.data(), driver::broadcast(count_of(input.terms)),
                         data.covariates.data()));
  check(PetscH2GPSetGeographic(gp_, to_petsc(options.geographic)));
  check(PetscH2GPSetMarks(gp_, PETSC_H2GP_MARKS_KEEP)); // the reader has applied the same rule, and can name lines
  check(PetscH2GPSetKeepCopies(gp_, to_petsc(options.keeps_copies)));
  check(PetscH2GPSetKernels(gp_, count_of(options.kernels), options.kernels.data()));
  check(PetscH2GPSetAnisotropy(gp_, anisotropy_of(options, input)));
  check(PetscH2GPSetTrend(gp_, options.trend));
  check(PetscH2GPSetTransform(gp_, options.transform));
  for (const auto &[set, sizes] : {std::pair(&PetscH2GPSetPeriods, options.periods), std::pair(&PetscH2GPSetSeasons, options.seasons)}) {
    const std::vector<double> ordered = driver::broadcast(input.order.empty() ? sizes : input.in_own_order(sizes));
    check(set(gp_, count_of(ordered), ordered.data()));
  }
  check(PetscH2GPSetRestricted(gp_, to_petsc(options.restricted)));
  for (const auto &[name, kind, kernel, values, is_fixed] : options.parameters) {
    driver::require(values.empty() || !parameter(kind, kernel).values.empty(),
                    "-" + name + " is given, but this -kernel and -anisotropy have no such parameter");
    check(PetscH2GPSetParameter(gp_, kind, kernel, count_of(values), values.data()));
    check(PetscH2GPSetFixed(gp_, kind, kernel, to_petsc(is_fixed)));
  }
  check(PetscH2GPSetFromOptions(gp_));
}

void Process::check(PetscErrorCode code) const
{
  if (!is_refusal(code)) return driver::check(code);
  std::string cause = last_cause;
  if (!cause.empty()) cause[0] = static_cast<char>(std::tolower(static_cast<unsigned char>(cause[0])));
  if (code != PETSC_ERR_NOT_CONVERGED) throw driver::Refusal(cause);
  driver::exit_code() = driver::exit_diverged;
  throw driver::Refusal(cause + "\nerror: the solve failed; a larger -nugget makes the matrix better conditioned");
}

PetscErrorCode Process::show_progress(PetscH2GP /*gp*/, PetscH2GPPhase phase, PetscReal fraction, const char *step, void *context)
{
  constexpr double seconds_between = 3;
  auto &progress = *static_cast<Progress *>(context);
  const std::string name = PetscH2GPPhases[phase];
  if (step == nullptr && MPI_Wtime() < progress.last_line + seconds_between) return PETSC_SUCCESS;
  progress.last_line = MPI_Wtime();
  if (step == nullptr)
    return driver::print("progress", name + (fraction < 0 ? "" : " " + std::to_string(std::lround(100 * fraction)) + "%"));
  return driver::print(name + " step " + std::to_string((phase == PETSC_H2GP_PHASE_PILOT ? progress.pilot_steps : progress.fit_steps)++),
                       step);
}

Estimate Process::parameter(PetscH2GPParameter kind, PetscInt kernel) const
{
  PetscInt count = 0;
  check(PetscH2GPGetParameter(gp_, kind, kernel, &count, nullptr, nullptr));
  Estimate estimate{std::vector<double>(count), std::vector<double>(count)};
  check(PetscH2GPGetParameter(gp_, kind, kernel, nullptr, estimate.values.data(), estimate.errors.data()));
  return estimate;
}

Estimate Process::trend() const
{
  PetscInt count = 0;
  check(PetscH2GPGetTrendCoefficients(gp_, &count, nullptr, nullptr));
  Estimate estimate{std::vector<double>(count), std::vector<double>(count)};
  check(PetscH2GPGetTrendCoefficients(gp_, nullptr, estimate.values.data(), estimate.errors.data()));
  return estimate;
}

void Process::aim(const Points &targets, const std::vector<double> &sides, bool with_nugget)
{
  const std::vector<double> shared = driver::broadcast(sides);
  targets_ = targets.size();
  check(PetscH2GPSetTargets(gp_, count_of(targets), targets.coordinates.data(), targets.covariates.data()));
  check(PetscH2GPSetCells(gp_, count_of(shared), shared.data(), PETSC_DECIDE));
  if (!shared.empty() && driver::broadcast(!targets.part_covariates.empty())) {
    std::vector<PetscInt> parts(shared.size(), 1);
    for (std::size_t axis = 0; axis < targets.parts.size(); ++axis)
      parts[axis] = static_cast<PetscInt>(driver::broadcast(targets.parts[axis]));
    check(PetscH2GPSetCellCovariates(gp_, parts.data(), targets.part_covariates.data()));
  }
  check(PetscH2GPSetIncludeNugget(gp_, to_petsc(with_nugget)));
}

std::vector<double> Process::means() const
{
  std::vector<double> results(targets_);
  check(PetscH2GPGetMeans(gp_, results.data()));
  return results;
}

std::vector<double> Process::deviations(PetscH2GPDeviationType type) const
{
  std::vector<double> results(targets_);
  check(PetscH2GPGetDeviations(gp_, type, results.data()));
  return results;
}

std::vector<double> Process::sampled_deviations(const std::vector<double> &means, PetscInt samples, PetscInt seed) const
{
  constexpr PetscInt batch = 32;
  std::vector<double> squares(targets_);
  std::vector<double> draws(std::min(batch, samples) * targets_);
  for (PetscInt first = 0; first < samples; first += batch) {
    const PetscInt count = std::min(batch, samples - first);
    const auto series = static_cast<PetscInt>((static_cast<std::int64_t>(seed) * samples + first) % (std::int64_t{1} << 31));
    check(PetscH2GPSample(gp_, series, count, draws.data()));
    for (std::size_t k = 0; k < count * targets_; ++k) squares[k % targets_] += std::pow(draws[k] - means[k % targets_], 2);
  }
  for (double &sum : squares) sum = std::sqrt(sum / static_cast<double>(samples));
  return squares;
}

} // namespace kriging
