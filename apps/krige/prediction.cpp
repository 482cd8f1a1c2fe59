#include "prediction.hpp"

#include <algorithm>
#include <cmath>
#include <sstream>

#include "common/driver.hpp"
#include "common/first_process.hpp"
#include "common/text_file.hpp"

namespace kriging {
namespace {

using driver::check;
using driver::print;

// Columns of the outputs, by their names.
using Columns = std::vector<std::pair<std::string, std::vector<double>>>;

void write(const Options &options, const Input &input, const Forecasts &forecasts, const Columns &further, const char *key)
{
  driver::on_first_process([&] {
    Results results = results_at(input.targets, options, input, forecasts);
    results.grid = input.grid;
    results.nodes = input.nodes;
    for (const auto &[name, values] : further) {
      results.further.push_back({name, values});
      if (name == "sim1") results.simulation = values;
    }
    for (const std::string &path : options.outputs) {
      write_output(path, results);
      check(print(key, path));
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
  const bool solves_for_nodes = options.has_blocks && options.transform == PETSC_H2GP_TRANSFORM_LOG;
  if (method == Deviation::automatic)
    method = !solves_for_nodes && driver::broadcast(means.size()) <= exact_points_for_a_sample * options.samples ? Deviation::exact
                                                                                                                 : Deviation::local;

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
  print_range("std range", deviations);
  check(print("std", note + (options.deviation_has_nugget ? "; includes the nugget" : "; does not include the nugget")));
  return deviations;
}

Columns interval_of(const Forecasts &forecasts, double level, const Process &process)
{
  Columns ends{{"lower", forecasts.means}, {"upper", forecasts.means}};
  for (double probability = (1 - level) / 2; auto &[name, values] : ends) {
    process.check(PetscH2GPFindQuantiles(process, static_cast<PetscInt>(values.size()), forecasts.means.data(), forecasts.deviations.data(),
                                         probability, values.data()));
    probability += level;
  }
  return ends;
}

void add_simulations(const Options &options, const Process &process, std::size_t targets, Columns &columns)
{
  std::vector<double> draws(options.simulations * targets);
  process.check(PetscH2GPSample(process, options.seed, options.simulations, draws.data()));
  for (PetscInt k = 0; k < options.simulations; ++k)
    columns.emplace_back("sim" + std::to_string(k + 1), std::vector(draws.data() + k * targets, draws.data() + (k + 1) * targets));
}

void report_region(const Options &options, const Process &process)
{
  Forecasts region{{0}, {0}};
  process.check(PetscH2GPGetRegionMean(process, nullptr, region.means.data(), region.deviations.data()));
  check(print("region mean", region.means[0], 10));
  check(print("region std", region.deviations[0], 6));
  if (options.interval == 0) return;
  const Columns ends = interval_of(region, options.interval, process);
  check(print("region interval", join({ends[0].second[0], ends[1].second[0]}, 10)));
}

} // namespace

std::string join(const std::vector<double> &numbers, int digits)
{
  std::ostringstream list;
  list.precision(digits);
  for (std::size_t i = 0; i < numbers.size(); ++i) list << (i == 0 ? "" : ",") << numbers[i];
  return list.str();
}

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
          .nodes = {},
          .mean = forecasts.means,
          .deviation = forecasts.deviations,
          .observed = targets.values,
          .data_points = input.data.coordinates,
          .data_values = input.data.values};
}

void mask_by_distance(const Options &options, Input &input, Process &process)
{
  const auto spatial =
      driver::broadcast(std::max<PetscInt>(std::find(input.is_time.begin(), input.is_time.end(), true) - input.is_time.begin(), 1));
  std::vector<double> distances(input.targets.size());
  process.aim(input.targets, {}, false);
  process.check(PetscH2GPGetDistances(process, options.geographic ? 2 : spatial, distances.data()));
  driver::on_first_process(
      [&] { input.mask([&](std::size_t i) { return distances[i] <= options.mask_distance; }, "beyond -mask_distance"); });
}

void predict_and_write(const Options &options, const Input &input, Process &process)
{
  driver::Stopwatch stopwatch;
  process.aim(input.targets, input.block, options.deviation_has_nugget);
  Forecasts forecasts{process.means(), {}};
  check(print("predictions", forecasts.means.size()));
  print_range("mean range", forecasts.means);
  if (options.deviation != Deviation::none || options.simulations > 0 || options.has_region_mean)
    write(options, input, forecasts, {}, "means saved");
  if (options.deviation != Deviation::none) forecasts.deviations = find_deviations(options, process, forecasts.means);
  if (options.transform == PETSC_H2GP_TRANSFORM_LOG) forecasts.means = process.means(); // which gain from exact deviations
  Columns further = options.interval > 0 ? interval_of(forecasts, options.interval, process) : Columns();
  if (options.simulations > 0) add_simulations(options, process, forecasts.means.size(), further);
  check(print("prediction seconds", stopwatch.lap(), 3));
  write(options, input, forecasts, further, "output");
  if (options.has_region_mean) report_region(options, process);
  else if (options.outputs.empty()) check(driver::warn("the predictions are not saved without -output FILE"));
}

} // namespace kriging
