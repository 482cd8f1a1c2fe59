#include "predict.hpp"

#include <algorithm>
#include <cmath>

#include "parallel.hpp"
#include "text_file.hpp"

namespace kriging {
namespace {

constexpr std::size_t columns_per_solve = 32;

// A conditional sample costs about as much as this many exact targets.
constexpr std::size_t targets_per_sample = 5;

void require_success(KSP ksp)
{
  bool converged = false;
  check(driver::check_converged(ksp, &converged));
  if (!converged) throw Refusal("the standard deviations could not be computed");
}

// variance - k^T A^-1 k, with one solve for each target's covariances k.
std::vector<double> exact_variances(const Model &model, const Points &targets, std::size_t target_count)
{
  const OwnedMat cross = model.covariance(model.data(), targets);
  PetscInt own_start = 0;
  check(MatGetOwnershipRangeColumn(cross, &own_start, nullptr));
  std::vector<double> variances(targets.size());
  for (std::size_t first = 0; first < target_count; first += columns_per_solve) {
    Block units(targets.size(), std::min(columns_per_solve, target_count - first));
    const auto for_own_columns = [&](auto action) {
      for (std::size_t j = 0; j < units.columns; ++j)
        if (const std::size_t i = first + j - own_start; i < targets.size()) action(i, j); // i wraps around below own_start
    };
    for_own_columns([&](std::size_t i, std::size_t j) { units(i, j) = 1; });
    const Block k = multiply(cross, units);
    const Block weights = solve(model.solver(), k);
    require_success(model.solver());
    std::vector<double> explained(k.columns);
    for (std::size_t j = 0; j < k.columns; ++j) explained[j] = dot(k.column(j), weights.column(j));
    add_up(explained);
    for_own_columns([&](std::size_t i, std::size_t j) { variances[i] = model.parameters().variance - explained[j]; });
  }
  return variances;
}

// Draws the process at the data and the targets together, predicts each draw from its data, and averages the squared errors.
std::vector<double> sampled_variances(const Model &model, const Points &targets, Mat cross, const Options &options)
{
  const Points &data = model.data();
  const Parameters &parameters = model.parameters();
  // A little noise at the targets keeps the joint matrix definite. Its variance is taken off again.
  const double jitter = std::max(1e-3 * parameters.nugget, 1e-9 * parameters.variance);
  Points joint{data.dim, data.coordinates, {}, {}};
  joint.coordinates.insert(joint.coordinates.end(), targets.coordinates.begin(), targets.coordinates.end());
  std::vector<double> extra = model.noise_variances();
  extra.resize(joint.size());
  for (std::size_t i = 0; i < data.size(); ++i) extra[i] += std::max(parameters.nugget - jitter, 0.0);

  const OwnedKSP sampler = create_block_solver(model.covariance(joint, jitter, extra));
  PC pc = nullptr;
  check(KSPSetUp(sampler));
  require_success(sampler);
  check(KSPGetPC(sampler, &pc));

  const auto samples = static_cast<std::size_t>(options.samples);
  const OwnedVec draw = to_vec(extra);
  std::vector<double> variances(targets.size(), -jitter);
  for (std::size_t first = 0; first < samples; first += columns_per_solve) {
    Block at_data(data.size(), std::min(columns_per_solve, samples - first));
    Block at_targets(targets.size(), at_data.columns);
    for (std::size_t j = 0; j < at_data.columns; ++j) {
      check(PCH2MGSample(pc, static_cast<PetscInt>((options.seed * samples + first + j) % (1U << 31U)), draw));
      const std::vector<double> z = from_vec(draw);
      for (std::size_t i = 0; i < data.size(); ++i) at_data(i, j) = z[i];
      for (std::size_t i = 0; i < targets.size(); ++i) at_targets(i, j) = z[data.size() + i];
    }
    const Block weights = solve(model.solver(), at_data);
    require_success(model.solver());
    const Block predicted = multiply(cross, weights);
    for (std::size_t j = 0; j < at_data.columns; ++j)
      for (std::size_t i = 0; i < targets.size(); ++i)
        variances[i] += std::pow(at_targets(i, j) - predicted(i, j), 2) / static_cast<double>(samples);
  }
  return variances;
}

std::string describe(Deviation method, const Options &options)
{
  const double percent = std::round(1000 / std::sqrt(2.0 * options.samples)) / 10;
  const std::string how = method == Deviation::exact
                              ? "exact to the solver's tolerance, by one solve for each point"
                              : "from " + std::to_string(options.samples) + " conditional samples, with a standard error of " +
                                    text::format_real(percent) + "%";
  return how + (options.deviation_has_nugget ? "; includes the nugget" : "; does not include the nugget");
}

} // namespace

Prediction predict(const Model &model, const Points &targets, const Options &options, Deviation method)
{
  const Points share = distribute(targets);
  const OwnedMat cross = model.covariance(share, model.data());
  const Model::Moments moments = model.moments(share, cross);
  if (method == Deviation::none) return {gather(moments.mean), {}, {}};

  const std::size_t count = total(share.size());
  if (method == Deviation::automatic) method = count <= targets_per_sample * options.samples ? Deviation::exact : Deviation::samples;
  std::vector<double> deviations =
      method == Deviation::exact ? exact_variances(model, share, count) : sampled_variances(model, share, cross, options);
  const double nugget = options.deviation_has_nugget ? model.parameters().nugget : 0;
  for (std::size_t i = 0; i < deviations.size(); ++i)
    deviations[i] = std::sqrt(std::max(deviations[i], 0.0) + moments.trend_variance[i] + nugget);
  return {gather(moments.mean), gather(deviations), describe(method, options)};
}

} // namespace kriging
