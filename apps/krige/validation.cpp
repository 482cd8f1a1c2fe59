#include "validation.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <numeric>
#include <set>

#include "common/driver.hpp"
#include "common/first_process.hpp"

#include "gp/precision.hpp"

namespace kriging {
namespace {

// Scores the normal distribution that is predicted for each of these rows.
void print_scores(const std::string &prefix, const std::vector<double> &values, const Forecasts &forecasts,
                  const std::vector<std::size_t> &rows)
{
  constexpr double quantile = 1.959963984540054; // of 97.5%
  const double weight = 1 / static_cast<double>(std::max<std::size_t>(rows.size(), 1));
  double absolute = 0;
  double squared = 0;
  double standardized = 0;
  double crps = 0;
  double covered = 0;
  for (const std::size_t i : rows) {
    const double error = std::abs(forecasts.means[i] - values[i]);
    const double deviation = forecasts.deviations[i];
    const double z = error > 0 ? error / (std::numbers::sqrt2 * deviation) : 0;
    absolute += weight * error;
    squared += weight * error * error;
    standardized += weight * 2 * z * z;
    crps += weight * (error * std::erf(z) + deviation * std::numbers::inv_sqrtpi * (std::numbers::sqrt2 * std::exp(-z * z) - 1));
    covered += error <= quantile * deviation ? weight : 0;
  }
  driver::check(driver::print(prefix + " points", rows.size()));
  driver::check(driver::print(prefix + " mae", absolute, 8));
  driver::check(driver::print(prefix + " rmse", std::sqrt(squared), 8));
  driver::check(driver::print(prefix + " crps", crps, 8));
  driver::check(driver::print(prefix + " coverage", covered, 4));
  driver::check(driver::print(prefix + " standardized rmse", std::sqrt(standardized), 4));
}

// Those that have a forecast, without the copies that the library has counted once: these share their forecast too.
std::vector<std::size_t> rows_to_score(const Points &data, const Forecasts &forecasts, const Process &process)
{
  PetscInt copies = 0;
  process.check(PetscH2GPGetRowCounts(process, &copies, nullptr));
  std::set<std::array<double, 3>> seen;
  std::vector<std::size_t> rows;
  for (std::size_t i = 0; i < forecasts.means.size(); ++i) {
    if (std::isnan(forecasts.means[i])) continue;
    if (copies == 0 ||
        seen.insert({h2::gp::to_bits(data.values[i], h2::gp::single_bits), forecasts.means[i], forecasts.deviations[i]}).second)
      rows.push_back(i);
  }
  return rows;
}

} // namespace

void score_holdout(const Options &options, const Points &held_out, Process &process)
{
  Forecasts forecasts{process.means(held_out),
                      process.deviations(options.deviation == Deviation::exact ? PETSC_H2GP_DEVIATION_EXACT : PETSC_H2GP_DEVIATION_LOCAL)};
  const double nugget = process.parameter(PETSC_H2GP_NUGGET).values[0];
  std::vector<std::size_t> rows(forecasts.means.size());
  std::iota(rows.begin(), rows.end(), 0);
  for (const std::size_t i : rows)
    forecasts.deviations[i] = std::sqrt(std::pow(forecasts.deviations[i], 2) + nugget + (held_out.noise.empty() ? 0 : held_out.noise[i]));
  print_scores("holdout", held_out.values, forecasts, rows);
}

Forecasts cross_validate(const Input &input, const Process &process)
{
  driver::Stopwatch stopwatch;
  Forecasts forecasts{std::vector<double>(input.data.size()), std::vector<double>(input.data.size())};
  process.check(PetscH2GPLeaveOneOut(process, forecasts.means.data(), forecasts.deviations.data()));
  const std::vector<std::size_t> rows = rows_to_score(input.data, forecasts, process);
  driver::require(driver::broadcast(rows.size()) > 0, "no point can be left out, since each is needed to fix the trend");
  print_scores("leave-one-out", input.data.values, forecasts, rows);
  driver::check(driver::print("leave-one-out seconds", stopwatch.lap(), 3));
  return forecasts;
}

void save_variogram(const Options &options, const Input &input, const Process &process, const Forecasts &left_out)
{
  constexpr PetscInt bins = 20;
  const std::vector<double> zeros(bins);
  Diagnostics diagnostics{{0, zeros, zeros, zeros, zeros}, {}, {}, {}};
  auto &[reach, pairs, distances, empirical, expected] = diagnostics.variogram;
  process.check(PetscH2GPGetVariogram(process, bins, &reach, pairs.data(), distances.data(), empirical.data(), expected.data()));
  for (const std::size_t i : rows_to_score(input.data, left_out, process))
    diagnostics.standardized.push_back((input.data.values[i] - left_out.means[i]) / left_out.deviations[i]);
  const bool has_axes = process.parameter(PETSC_H2GP_LENGTH).values.size() > 1;
  driver::on_first_process([&] {
    diagnostics.value_name = input.names.back();
    diagnostics.distance_name =
        std::string(has_axes ? "distance, scaled to the first axis" : "distance") + (options.geographic ? ", km" : "");
    for (const std::string &path : options.variograms) {
      write_diagnostics(path, diagnostics);
      driver::check(driver::print("variogram", path));
    }
  });
}

} // namespace kriging
