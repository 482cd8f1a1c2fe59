// Electrostatics by boundary elements: solve, estimate the error, cut the panels that cause it, and solve again.
#include "common/first_process.hpp"
#include "estimate.hpp"
#include "gaps.hpp"
#include "output.hpp"
#include "solution.hpp"

#include <memory>

namespace bem {
namespace {

// Each pass removes about half of the error, so only a shape that rounding keeps from being resolved takes this many.
constexpr int max_passes = 60;

void require_reached(bool holds, const std::string &cause)
{
  if (!holds) driver::exit_code() = driver::exit_diverged;
  driver::require(holds, cause);
}

// Gives the estimated error, and refines the elements if that is over the accuracy.
double estimate_and_refine(const Settings &settings, const Solution &solution, std::vector<Element> &elements, Trust &trust)
{
  Samples samples({});
  driver::on_first_process([&] { samples = Samples(elements); });
  const std::vector<double> potentials = solution.probe(samples.points, {}, Use::estimate);
  const std::vector<double> normal_fields = solution.probe(samples.on_interfaces, samples.normals, Use::estimate);
  double error = 0;
  driver::on_first_process([&] {
    trust.learn(solution.response().capacitance, contrast_of(elements));
    const Estimate estimate(elements, samples, potentials, normal_fields, solution.response(), trust.value());
    error = estimate.error();
    trust.note(error);
    if (error > settings.accuracy) cut(elements, estimate.cuts_towards(settings.accuracy));
  });
  return driver::broadcast(error);
}

// Leaves the last mesh in `elements`. Nothing if a solve failed.
std::unique_ptr<Solution> solve_to_accuracy(const Settings &settings, std::vector<Element> &elements, std::size_t conductors,
                                            Seconds &seconds, Results &results)
{
  const auto panels = [&] { return driver::broadcast(elements.size()); };
  const std::size_t limit = settings.max_panels.value_or(std::max(default_max_panels, 4 * panels()));
  const std::string out_of_reach = "-accuracy " + spell(settings.accuracy) + " is out of reach ";
  const std::string too_many = out_of_reach + "with " + std::to_string(limit) + " panels; raise -accuracy or -max_panels";

  driver::on_first_process([&] { square_up(elements); });
  Trust trust;
  for (int pass = 1;; ++pass) {
    driver::on_first_process([&] { grade(elements, settings.source ? std::optional(settings.source->position) : std::nullopt, limit); });
    const std::size_t count = panels();
    require_reached(count <= limit, too_many);
    auto solution = std::make_unique<Solution>(settings, elements, conductors, seconds);
    if (!solution->converged()) return nullptr;

    driver::Stopwatch stopwatch;
    const double error = estimate_and_refine(settings, *solution, elements, trust);
    seconds.estimate += stopwatch.lap();
    check(driver::print("pass " + std::to_string(pass), std::to_string(count) + " panels, error " + spell(error, 2)));
    results.error = error;
    if (error <= settings.accuracy) return solution;
    require_reached(count * std::sqrt(error / settings.accuracy) <= limit, too_many); // the error never falls as fast as count^-2
    require_reached(pass < max_passes && panels() > count, out_of_reach + "since refinement no longer lowers the error");
  }
}

// Moves the entries that break the rules of a capacitance matrix, if it is by little.
void keep_rules(SquareMatrix &capacitance, double accuracy)
{
  const SquareMatrix moves = corrections(capacitance);
  for (std::size_t i = 0; i < moves.size; ++i)
    for (std::size_t j = 0; j < moves.size; ++j)
      require_reached(std::abs(moves(i, j)) <= accuracy * std::min(capacitance(i, i), capacitance(j, j)),
                      "this mesh is too coarse around conductor " + std::to_string(i + 1) +
                          ", and gives a matrix that no conductors can have; let -accuracy refine it");
  for (std::size_t k = 0; k < moves.entries.size(); ++k) capacitance.entries[k] += moves.entries[k];
}

// For each row of a value for each case, the value at the chosen voltages and source.
std::vector<double> superpose(const std::vector<double> &rows, const Settings &settings, std::vector<double> weights)
{
  if (settings.source) weights.push_back(settings.source->charge);
  std::vector<double> values;
  for (auto row = rows.begin(); row != rows.end(); row += std::ssize(weights))
    values.push_back(std::inner_product(weights.begin(), weights.end(), row, 0.0));
  return values;
}

void print_seconds(const Settings &settings, const Seconds &seconds)
{
  check(driver::print("build seconds", seconds.build, 4));
  check(driver::print("setup seconds", seconds.setup, 4));
  check(driver::print("solve seconds", settings.source ? seconds.source : seconds.solve, 4));
  if (settings.source) check(driver::print("capacitance seconds", seconds.solve, 4));
  if (settings.refines) check(driver::print("estimate seconds", seconds.estimate, 4));
}

void electrostatics(const driver::Arguments &arguments)
{
  const Settings settings = read_settings(arguments);
  Input input;
  driver::on_first_process([&] { input = read_input(settings); });
  print_input(settings, input);

  const std::size_t conductors = driver::broadcast(input.voltages.size());
  Seconds seconds;
  Results results;
  const auto solution = settings.refines ? solve_to_accuracy(settings, input.elements, conductors, seconds, results)
                                         : std::make_unique<Solution>(settings, input.elements, conductors, seconds);
  if (!solution || !solution->converged()) return;
  results.response = solution->response();
  keep_rules(results.response.capacitance, std::max(settings.accuracy, default_accuracy));
  print_seconds(settings, seconds);
  solution->report();

  results.charges = superpose(solution->charges(), settings, input.voltages);
  const auto probe = [&](const std::vector<Point> &directions) {
    return superpose(solution->probe(input.points, directions, Use::output), settings, input.voltages);
  };
  results.potentials = probe({});
  if (settings.field)
    for (const Point axis : {Point{1, 0, 0}, Point{0, 1, 0}, Point{0, 0, 1}})
      results.fields.push_back(probe(std::vector(input.points.size(), axis)));
  print_results(settings, input, results);
  driver::on_first_process([&] { write_results(settings, input, results); });
}

} // namespace
} // namespace bem

int main(int argc, char **argv)
{
  return driver::run(argc, argv, bem::program, bem::electrostatics);
}
