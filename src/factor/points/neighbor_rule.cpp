#include "factor/points/neighbor_rule.hpp"

#include "core/simd.hpp"
#include "factor/points/thinning.hpp"

namespace h2 {

namespace {

// The gains are taken to go on falling as the last one fell, and the divergence to be a power of the size between two trials.
Real divergence_of(const BandTrial &band, Index size)
{
  constexpr Real slowest_decay = 0.7; // that of averaging noise, whose gains fall as 1 / size
  const Real least_gain = std::sqrt(epsilon);
  const auto gain = [&](Index k) { return std::max(band.log_variances[k - 1] - band.log_variances[k], least_gain); };
  Index k = length(band.log_variances) - 1;
  const Real decay = std::min(gain(k) / gain(k - 1), slowest_decay);
  Real after = gain(k) * decay / (1 - decay);
  for (; k > 1 && trial_sizes.at(k - 1) > size; --k) after += gain(k);
  const auto logarithm = [](Index n) { return std::log(static_cast<Real>(n)); };
  const Real part = (logarithm(trial_sizes.at(k)) - logarithm(size)) / (logarithm(trial_sizes.at(k)) - logarithm(trial_sizes.at(k - 1)));
  return after * std::pow(1 + gain(k) / after, part);
}

// A root mean square, since the hardest points count most. A band weighs as weight(its points).
template <class Weight>
Real divergence_of(const std::vector<BandTrial> &bands, Index size, Weight &&weight)
{
  Real sum = 0, weights = 0;
  for (const BandTrial &band : bands) {
    sum += weight(band.points) * std::pow(divergence_of(band, size), 2);
    weights += weight(band.points);
  }
  return std::sqrt(sum / weights);
}

// For each point. A cell fills and factors one matrix, and eliminates about as many points as it keeps.
Real problem_flops(Index size)
{
  const auto m = static_cast<Real>(size);
  return (entry_flops * m * m / 2 + m * m * m / 3) / kept_points;
}

} // namespace

Neighborhood choose_size(const std::vector<BandTrial> &bands, Real crowd, Real product_flops)
{
  // The loss that suffices while the local problems cost less than so many products.
  struct Tolerance {
    Real products, loss;
  };
  constexpr std::array<Tolerance, 3> tolerances = {{{3, 3e-4},    // under which CG hardly gets quicker
                                                    {8, 3e-3},    // it takes about 12 iterations, as with boxes
                                                    {24, 3e-2}}}; // some 20; and boxes set up in no less than two such solves
  constexpr Real last_resort = 0.1;                               // some 40
  constexpr Index largest = 256 - kept_points;                    // whose weights take a kilobyte for each point

  // Work goes with the points, but CG feels the coarse bands too.
  const auto as_work = [](Real points) { return points; };
  const auto as_felt = [](Real points) { return std::sqrt(points); };

  // Where few neighbours miss a whole unit of log-variance, boxes need their largest problems too, and are no way out.
  const bool is_hard = divergence_of(bands, trial_sizes[0], as_work) > 1;
  for (Index size = trial_sizes[2];; size += simd::padding) {
    const Neighborhood own{size, divergence_of(bands, size, as_felt), is_hard ? last_resort : tolerances.back().loss};
    const Real products = problem_flops(size + simd::padding) / product_flops;
    const Tolerance &tolerance = *std::ranges::lower_bound(tolerances.begin(), tolerances.end() - 1, products, {}, &Tolerance::products);
    if (own.loss(crowd) <= tolerance.loss || size == largest || (!is_hard && products > tolerance.products)) return own;
  }
}

} // namespace h2
