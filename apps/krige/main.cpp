// Kriging from a table: read it, fit the covariance if asked, solve, and predict. docs/kriging.md is the tutorial.
#include <algorithm>
#include <cmath>

#include "common/command_line.hpp"
#include "fit.hpp"
#include "input.hpp"
#include "output.hpp"
#include "parallel.hpp"
#include "predict.hpp"

using namespace kriging;
using driver::print;

namespace {

const char *const help = "Kriging (Gaussian-process regression) from a table, with MATH2 and PCH2MG.\n"
                         "The covariance is variance k(r / length) + nugget I, around a trend. For example:\n"
                         "  ex4 -data depths.csv -columns lon,lat,depth -geographic -fit -grid 400,400 -output map.png\n\n";

bool refused = false;

Parameters choose_parameters(const Options &options, const Input &input, const Model &model)
{
  Parameters parameters = model.complete(options);
  if (options.fit) {
    if (model.spread() == 0 || input.frame.diameter() == 0)
      throw Refusal("there is nothing to fit: the values lie on the trend, or all points coincide");
    driver::Stopwatch stopwatch;
    const Fit fitted = fit(options, input, parameters);
    check(print("fit seconds", stopwatch.lap(), 3));
    if (!fitted.converged)
      throw Refusal(
          "the fit did not converge; go on from its last step with -length, -variance and -nugget, and with more -pc_h2mg_logdet_probes");
    parameters = fitted.parameters;
  } else if (options.lengths.empty() || !options.variance || !options.nugget) {
    check(driver::warn("whichever of -length, -variance and -nugget is not given is only a rough guess; -fit finds them"));
  }
  check(print("length", join(parameters.lengths, 8)));
  check(print("variance", parameters.variance, 8));
  check(print("nugget", parameters.nugget, 8));
  return parameters;
}

void solve_and_report(Model &model, const Parameters &parameters)
{
  driver::Stopwatch stopwatch;
  const bool solved = model.condition(parameters);
  check(print("build and solve seconds", stopwatch.lap(), 3));
  model.report_solve();
  if (!solved) throw Refusal("the covariance matrix could not be solved; a larger -nugget makes it better conditioned");
  if (!model.trend_coefficients().empty()) check(print("trend", join(model.trend_coefficients(), 10)));

  const std::optional<Likelihood> likelihood = model.likelihood();
  if (!likelihood) return check(driver::warn("the log likelihood needs -pc_type h2mg with its complement smoother"));
  check(print("log determinant", likelihood->log_determinant, 10));
  check(print("log determinant error", likelihood->log_determinant_error, 2));
  check(print("log likelihood", likelihood->log(), 10));
}

void report_holdout(const Options &options, const Input &input, const Model &model)
{
  const std::vector<double> means = predict(model, input.held_out, options, Deviation::none).mean;
  double squares = 0;
  for (std::size_t i = 0; i < means.size(); ++i) squares += std::pow(means[i] - input.held_out.values[i], 2);
  check(print("holdout points", means.size()));
  check(print("holdout rmse", std::sqrt(squares / static_cast<double>(std::max<std::size_t>(means.size(), 1))), 8));
}

Results results_of(const Input &input, const Prediction &prediction)
{
  Results results{.coordinate_names = {input.names.begin(), input.names.end() - 1},
                  .value_name = input.names.back(),
                  .geographic = input.frame.geographic,
                  .targets = input.targets.coordinates,
                  .grid = {},
                  .mean = prediction.mean,
                  .deviation = prediction.deviation,
                  .observed = input.targets.values,
                  .data_points = input.data.coordinates,
                  .data_values = input.data.values};
  for (std::size_t axis = 0; input.grid && axis < input.frame.dim; ++axis)
    results.grid.push_back({input.grid->counts[axis], input.grid->box.low[axis], input.grid->box.high[axis]});
  return results;
}

void predict_and_write(const Options &options, const Input &input, const Model &model)
{
  driver::Stopwatch stopwatch;
  const Prediction prediction = predict(model, input.targets, options, options.deviation);
  check(print("prediction seconds", stopwatch.lap(), 3));
  on_first_process([&] {
    const auto range = [](const std::vector<double> &values) { return join({std::ranges::min(values), std::ranges::max(values)}, 8); };
    check(print("predictions", prediction.mean.size()));
    check(print("mean range", range(prediction.mean)));
    if (!prediction.deviation.empty()) {
      check(print("std range", range(prediction.deviation)));
      check(print("std", prediction.deviation_note));
    }
    for (const std::string &path : options.outputs) {
      write_output(path, results_of(input, prediction));
      check(print("output", path));
    }
  });
  if (options.outputs.empty()) check(driver::warn("the predictions are not saved without -output FILE"));
}

void krige(const Options &options)
{
  const Input input = read_input(options);
  Model model(options, input.frame, distribute(input.data), Purpose::prediction);
  check(print("points", model.size()));
  solve_and_report(model, choose_parameters(options, input, model));
  if (options.holdout > 0) report_holdout(options, input, model);
  if (broadcast(input.targets.size()) > 0) predict_and_write(options, input, model);
  check(driver::UnreadOptions::name_after_work());
}

PetscErrorCode run()
{
  PetscFunctionBeginUser;
  try {
    if (const std::optional<Options> options = read_options()) krige(*options);
  } catch (const Refusal &refusal) {
    refused = true;
    PetscCall(PetscFPrintf(PETSC_COMM_WORLD, PETSC_STDERR, "error: %s\n", refusal.what()));
  } catch (const PetscFailure &failure) {
    PetscCall(failure.code);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

} // namespace

int main(int argc, char **argv)
{
  const int status = driver::run(argc, argv, help, run);
  return status == 0 && refused ? 1 : status;
}
