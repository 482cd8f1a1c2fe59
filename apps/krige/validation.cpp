#include "validation.hpp"

#include <algorithm>
#include <array>
#include <cmath>

#include "common/driver.hpp"
#include "common/first_process.hpp"
#include "prediction.hpp"

namespace kriging {
namespace {

// Of the rows whose mean is a number.
void print_scores(const std::string &prefix, const std::vector<double> &values, const Forecasts &forecasts, const Process &process)
{
  std::array<double, PETSC_H2GP_SCORE_STANDARDIZED + 1> scores{};
  process.check(PetscH2GPScore(process, static_cast<PetscInt>(values.size()), values.data(), forecasts.means.data(),
                               forecasts.deviations.data(), scores.data(), nullptr));
  driver::require(driver::broadcast(scores[PETSC_H2GP_SCORE_POINTS]) > 0,
                  "no point can be left out, since each is needed to fix the trend");
  driver::check(driver::print(prefix + " points", static_cast<std::size_t>(scores[PETSC_H2GP_SCORE_POINTS])));
  driver::check(driver::print(prefix + " mae", scores[PETSC_H2GP_SCORE_MAE], 8));
  driver::check(driver::print(prefix + " rmse", scores[PETSC_H2GP_SCORE_RMSE], 8));
  driver::check(driver::print(prefix + " crps", scores[PETSC_H2GP_SCORE_CRPS], 8));
  driver::check(driver::print(prefix + " coverage", scores[PETSC_H2GP_SCORE_COVERAGE], 4));
  driver::check(driver::print(prefix + " standardized rmse", scores[PETSC_H2GP_SCORE_STANDARDIZED], 4));
}

// They go to -output too if that has no other targets.
void write_residuals(const Options &options, const Input &input, const Forecasts &left_out, const std::vector<double> &standardized,
                     const std::vector<PetscInt> &folds)
{
  std::vector<double> residuals(left_out.means.size()), fold_numbers(folds.size());
  std::ranges::transform(input.data.values, left_out.means, residuals.begin(), std::minus());
  std::ranges::transform(folds, fold_numbers.begin(), [](PetscInt fold) { return static_cast<double>(fold + 1); });
  Results results = results_at(input.data, options, input, left_out);
  results.further = {{"residual", residuals}, {"standardized", standardized}};
  if (options.folds > 0) results.further.push_back({"fold", fold_numbers, true});
  std::vector<std::string> paths = input.targets.size() == 0 ? options.outputs : std::vector<std::string>();
  if (!options.residuals.empty()) paths.push_back(options.residuals);
  for (const std::string &path : paths) {
    write_output(path, results);
    driver::check(driver::print("residuals", path));
  }
}

} // namespace

void score_holdout(const Options &options, const Points &held_out, Process &process)
{
  process.aim(held_out, {}, true);
  Forecasts forecasts;
  forecasts.deviations =
      process.deviations(options.deviation == Deviation::exact ? PETSC_H2GP_DEVIATION_EXACT : PETSC_H2GP_DEVIATION_LOCAL);
  forecasts.means = process.means();
  for (std::size_t i = 0; i < held_out.noise.size(); ++i)
    forecasts.deviations[i] = std::hypot(forecasts.deviations[i], std::sqrt(held_out.noise[i]));
  print_scores("holdout", held_out.values, forecasts, process);
}

std::vector<double> cross_validate(const Options &options, const Input &input, const Process &process)
{
  driver::Stopwatch stopwatch;
  const std::size_t size = input.data.size();
  Forecasts forecasts{std::vector<double>(size), std::vector<double>(size)};
  std::vector<PetscInt> folds(size), originals(size);
  if (options.folds > 0) {
    process.check(PetscH2GPMakeFolds(process, options.folds, options.fold_block, options.seed, folds.data()));
    process.check(PetscH2GPCrossValidate(process, folds.data(), forecasts.means.data(), forecasts.deviations.data()));
  } else {
    process.check(PetscH2GPLeaveOneOut(process, forecasts.means.data(), forecasts.deviations.data()));
  }
  std::vector<double> standardized(size), scored;
  process.check(PetscH2GPScore(process, static_cast<PetscInt>(size), input.data.values.data(), forecasts.means.data(),
                               forecasts.deviations.data(), nullptr, standardized.data()));
  process.check(PetscH2GPGetOriginals(process, originals.data()));
  Forecasts without_copies = forecasts;
  for (std::size_t i = 0; i < size; ++i) {
    if (static_cast<std::size_t>(originals[i]) != i) without_copies.means[i] = NAN;
    if (!std::isnan(without_copies.means[i])) scored.push_back(standardized[i]);
  }
  const std::string name = options.folds > 0 ? "cross-validation" : "leave-one-out";
  print_scores(name, input.data.values, without_copies, process);
  driver::check(driver::print(name + " seconds", stopwatch.lap(), 3));
  driver::on_first_process([&] { write_residuals(options, input, forecasts, standardized, folds); });
  return scored;
}

void save_variogram(const Options &options, const Input &input, const Process &process, const std::vector<double> &standardized)
{
  constexpr PetscInt bins = 20;
  const std::vector<double> zeros(bins);
  Diagnostics diagnostics;
  diagnostics.variogram = {0, zeros, zeros, zeros, zeros};
  diagnostics.standardized = standardized;
  auto &[reach, pairs, distances, empirical, expected] = diagnostics.variogram;
  process.check(PetscH2GPGetVariogram(process, bins, &reach, pairs.data(), distances.data(), empirical.data(), expected.data()));
  const bool has_axes = process.parameter(PETSC_H2GP_LENGTH).values.size() > 1;
  driver::on_first_process([&] {
    diagnostics.value_name = (options.transform == PETSC_H2GP_TRANSFORM_LOG ? "log " : "") + input.names.back();
    diagnostics.residuals_title =
        options.folds > 0 ? "Residuals of " + std::to_string(options.folds) + " folds" : "Leave-one-out residuals";
    diagnostics.distance_name =
        std::string(has_axes ? "distance, scaled to the first axis" : "distance") + (options.geographic ? ", km" : "");
    for (const std::string &path : options.variograms) {
      write_diagnostics(path, diagnostics);
      driver::check(driver::print("variogram", path));
    }
  });
}

} // namespace kriging
