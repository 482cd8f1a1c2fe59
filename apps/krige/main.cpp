// Kriging from a table: read it, fit the covariance, solve, and predict. docs/kriging.md is the tutorial.
#include <algorithm>
#include <cmath>
#include <sstream>

#include "common/driver.hpp"
#include "common/first_process.hpp"
#include "common/text_file.hpp"
#include "input.hpp"
#include "validation.hpp"

using namespace kriging;
using driver::check;
using driver::print;

namespace {

// Numbers separated by commas, as a flag takes them.
std::string join(const std::vector<double> &numbers, int digits)
{
  std::ostringstream list;
  list.precision(digits);
  for (std::size_t i = 0; i < numbers.size(); ++i) list << (i == 0 ? "" : ",") << numbers[i];
  return list.str();
}

void report_rows(const Input &input, const Process &process)
{
  PetscInt copies = 0;
  process.check(PetscH2GPGetRowCounts(process, &copies, nullptr));
  check(print("points", input.data.size()));
  if (copies > 0) check(print("copied rows", std::to_string(copies) + " (they count once; -keep_copies keeps them)"));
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

// On the first process.
Results results_at(const Points &targets, const Options &options, const Input &input, const Forecasts &forecasts)
{
  return {.coordinate_names = {input.names.begin(), input.names.end() - 1},
          .order = input.order,
          .is_time = input.is_time,
          .value_name = input.names.back(),
          .geographic = options.geographic,
          .epsg = input.epsg,
          .targets = targets.coordinates,
          .grid = {},
          .mean = forecasts.means,
          .deviation = forecasts.deviations,
          .observed = targets.values,
          .residual = {},
          .data_points = input.data.coordinates,
          .data_values = input.data.values};
}

void write(const Options &options, const Input &input, const Forecasts &forecasts, const char *key)
{
  driver::on_first_process([&] {
    Results results = results_at(input.targets, options, input, forecasts);
    results.grid = input.grid;
    for (const std::string &path : options.outputs) {
      write_output(path, results);
      check(print(key, path));
    }
  });
}

// They go to -output too if that has no other targets.
void write_residuals(const Options &options, const Input &input, const Forecasts &left_out)
{
  driver::on_first_process([&] {
    std::vector<double> residuals(left_out.means.size());
    std::ranges::transform(input.data.values, left_out.means, residuals.begin(), std::minus());
    Results results = results_at(input.data, options, input, left_out);
    results.residual = residuals;
    std::vector<std::string> paths = input.targets.size() == 0 ? options.outputs : std::vector<std::string>();
    if (!options.residuals.empty()) paths.push_back(options.residuals);
    for (const std::string &path : paths) {
      write_output(path, results);
      check(print("residuals", path));
    }
  });
}

void print_range(const char *key, const std::vector<double> &values)
{
  if (!values.empty()) check(print(key, join({std::ranges::min(values), std::ranges::max(values)}, 8)));
}

std::vector<double> find_deviations(const Options &options, const Process &process, const std::vector<double> &means)
{
  constexpr std::size_t exact_points_for_a_sample = 5;
  Deviation method = options.deviation;
  if (method == Deviation::automatic)
    method = driver::broadcast(means.size()) <= exact_points_for_a_sample * options.samples ? Deviation::exact : Deviation::local;

  std::vector<double> deviations;
  std::string note;
  if (method == Deviation::samples) {
    deviations = process.sampled_deviations(means, options.samples, options.seed);
    note = "from " + std::to_string(options.samples) + " conditional samples, with a standard error of " +
           text::format_real(std::round(1000 / std::sqrt(2.0 * static_cast<double>(options.samples))) / 10) + "%";
  } else if (method == Deviation::exact) {
    deviations = process.deviations(PETSC_H2GP_DEVIATION_EXACT);
    note = "exact to the solver's tolerance, by one solve for each point";
  } else {
    deviations = process.deviations(PETSC_H2GP_DEVIATION_LOCAL);
    note = "from local problems, within 2%";
  }
  if (options.deviation_has_nugget) {
    const double nugget = process.parameter(PETSC_H2GP_NUGGET).values[0];
    for (double &deviation : deviations) deviation = std::sqrt(deviation * deviation + nugget);
  }
  print_range("std range", deviations);
  check(print("std", note + (options.deviation_has_nugget ? "; includes the nugget" : "; does not include the nugget")));
  return deviations;
}

void predict_and_write(const Options &options, const Input &input, Process &process)
{
  driver::Stopwatch stopwatch;
  const std::vector<double> means = process.means(input.targets);
  check(print("predictions", means.size()));
  print_range("mean range", means);
  std::vector<double> deviations;
  if (options.deviation != Deviation::none) {
    write(options, input, {means, {}}, "means saved");
    deviations = find_deviations(options, process, means);
  }
  check(print("prediction seconds", stopwatch.lap(), 3));
  write(options, input, {means, deviations}, "output");
  if (options.outputs.empty()) check(driver::warn("the predictions are not saved without -output FILE"));
}

void krige(const driver::Arguments &arguments)
{
  const Options options = read_options(arguments);
  const Input input = read_input(options);
  Process process(options, input);
  report_rows(input, process);
  fit(options, process);
  report_parameters(options, process);
  solve_and_report(process);
  if (options.holds_out()) score_holdout(options, input.held_out, process);
  const Forecasts left_out = options.cross_validates ? cross_validate(input, process) : Forecasts();
  if (options.cross_validates) write_residuals(options, input, left_out);
  if (!options.variograms.empty()) save_variogram(options, input, process, left_out);
  if (driver::broadcast(input.targets.size()) > 0) predict_and_write(options, input, process);
}

} // namespace

int main(int argc, char **argv)
{
  return driver::run(argc, argv, program, krige);
}
