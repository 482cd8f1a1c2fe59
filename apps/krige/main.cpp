// Kriging from a table: read it, fit the covariance, solve, and predict. docs/kriging.md is the tutorial.
#include <algorithm>

#include "common/driver.hpp"
#include "common/first_process.hpp"
#include "common/text_file.hpp"
#include "input.hpp"
#include "prediction.hpp"
#include "validation.hpp"

using namespace kriging;
using driver::check;
using driver::print;

namespace {

void report_rows(const Input &input, const Process &process)
{
  PetscInt copies = 0;
  process.check(PetscH2GPGetRowCounts(process, &copies, nullptr));
  check(print("points", input.data.size()));
  if (copies > 0) check(print("copied rows", std::to_string(copies) + " (they count once; -keep_copies keeps them)"));
  std::string terms;
  for (const std::string &name : input.terms) terms += (terms.empty() ? "" : ", ") + text::excerpt(name);
  if (!terms.empty()) check(print("covariates", terms));
}

void fit(const Options &options, const Process &process)
{
  driver::Stopwatch stopwatch;
  PetscH2GPFitResult result = PETSC_H2GP_FIT_STALLED;
  PetscInt evaluations = 0;
  process.check(PetscH2GPFit(process, &result, &evaluations));
  driver::require(result != PETSC_H2GP_FIT_NO_SIGNAL, "there is nothing to fit: the values lie on the trend, or all points coincide");
  if (!options.fit && evaluations == 0 && result == PETSC_H2GP_FIT_CONVERGED) return;
  check(print("fit evaluations", evaluations));
  check(print("fit seconds", stopwatch.lap(), 3));
  driver::require(result == PETSC_H2GP_FIT_CONVERGED,
                  "the fit did not converge; go on with -fit from the parameters of its last step, or keep some of them with -fixed");
}

void report_parameters(const Options &options, const Process &process)
{
  for (const Parameter &parameter : options.parameters) {
    const auto [values, errors] = process.parameter(parameter.kind, parameter.kernel);
    if (values.empty()) continue;
    check(print(parameter.name, join(values, 8)));
    if (std::ranges::max(errors) > 0) check(print(parameter.name + " error", join(errors, 2)));
  }
}

void solve_and_report(const Process &process)
{
  driver::Stopwatch stopwatch;
  PetscInt iterations = 0;
  PetscReal residual = 0;
  PetscReal exact_residual = 0;
  process.check(PetscH2GPGetSolveInfo(process, &iterations, &residual, &exact_residual));
  check(print("build and solve seconds", stopwatch.lap(), 3));
  check(print("iterations", iterations));
  check(print("relative residual", residual, 3));
  check(print("exact residual", exact_residual, 3));
  if (const Estimate trend = process.trend(); !trend.values.empty()) {
    check(print("trend", join(trend.values, 10)));
    check(print("trend error", join(trend.errors, 2)));
  }

  PetscReal likelihood = 0;
  PetscReal log_determinant = 0;
  PetscReal error = 0;
  const PetscErrorCode code = PetscH2GPGetLogLikelihood(process, &likelihood, &log_determinant, &error);
  if (code == PETSC_ERR_SUP) return check(driver::warn("the log likelihood needs -pc_type h2mg with its complement smoother"));
  process.check(code);
  check(print("log determinant", log_determinant, 10));
  check(print("log determinant error", error, 2));
  check(print("log likelihood", likelihood, 10));
}

void krige(const driver::Arguments &arguments)
{
  const Options options = read_options(arguments);
  Input input = read_input(options);
  Process process(options, input);
  report_rows(input, process);
  if (options.mask_distance > 0) mask_by_distance(options, input, process);
  fit(options, process);
  report_parameters(options, process);
  solve_and_report(process);
  if (options.holds_out()) score_holdout(options, input.held_out, process);
  const std::vector<double> standardized = options.cross_validates ? cross_validate(options, input, process) : std::vector<double>();
  if (!options.variograms.empty()) save_variogram(options, input, process, standardized);
  if (driver::broadcast(input.targets.size()) > 0) predict_and_write(options, input, process);
}

} // namespace

int main(int argc, char **argv)
{
  return driver::run(argc, argv, program, krige);
}
