#include "pc/points/neighbor_rule.hpp"

#include "core/simd.hpp"

#include <cmath>

namespace h2 {

namespace {

// The gains are taken to go on falling as the last one fell, and the divergence to be a power of the size between two trials.
Real divergence_of(const BandTrial &band, Index size)
{
  constexpr Real slowest_decay = 0.7;
  const auto gain = [&](Index k) { return std::max(band.log_variances[k - 1] - band.log_variances[k], 1e-9); };
  Index k = length(band.log_variances) - 1;
  const Real decay = std::min(gain(k) / gain(k - 1), slowest_decay);
  Real after = gain(k) * decay / (1 - decay);
  for (; k > 1 && trial_sizes.at(k - 1) > size; --k) after += gain(k);
  const auto logarithm = [](Index n) { return std::log(static_cast<Real>(n)); };
  const Real part = (logarithm(trial_sizes.at(k)) - logarithm(size)) / (logarithm(trial_sizes.at(k)) - logarithm(trial_sizes.at(k - 1)));
  return after * std::pow(1 + gain(k) / after, part);
}

// A root mean square, since the hardest points count most. A band weighs as a power of its points.
Real divergence_of(const std::vector<BandTrial> &bands, Index size, Real power)
{
  Real sum = 0, weights = 0;
  for (const BandTrial &band : bands) {
    sum += std::pow(band.points, power) * std::pow(divergence_of(band, size), 2);
    weights += std::pow(band.points, power);
  }
  return std::sqrt(sum / weights);
}

} // namespace

// A fit, good to a sixth on 130 settings of even and uneven points that take from 4 to 90 iterations.
Real Choice::iterations(Real crowd) const
{
  return 14 * std::pow(divergence, 0.078) + 192 * std::pow(divergence * std::sqrt(1 + crowd), 0.79);
}

std::optional<Choice> choose_size(const std::vector<BandTrial> &bands, Real crowd, Real product_cost)
{
  constexpr Index largest = 248;         // past it, the lanes' factors leave a core's cache
  constexpr Real solves = 2;             // that a set-up is taken to serve
  constexpr Real usual = 12;             // iterations of boxes
  constexpr Real more_iterations = 1.75; // that points may take, as a factor; beyond the usual ones, only with all their neighbours
  constexpr Real vectors = 150;          // what an iteration spends on passes over them
  // The set-up of boxes grows with the same divergence, and their iterations may double.
  const Real hardness = divergence_of(bands, trial_sizes[0], 1), by_boxes = usual * std::clamp(0.5 + hardness, 1.0, 2.0);
  Real least = (15000 + 25 * product_cost) * (1 + hardness / 0.3) + solves * by_boxes * (product_cost + vectors + 300);
  std::optional<Choice> best;
  for (Index size = trial_sizes[0]; size <= largest; size += simd::padding) {
    const Real divergence = divergence_of(bands, size, 0.5); // CG feels a coarse band more than by its points
    const Choice choice{size, divergence, more_iterations * (size == largest ? by_boxes : usual)};
    const auto m = static_cast<Real>(size);
    const Real cost = m * m * (m / 900 + 0.25) + solves * choice.iterations(crowd) * (product_cost + vectors + m);
    if (choice.iterations(crowd) <= choice.most_iterations && cost < least) best = choice, least = cost;
  }
  return best;
}

} // namespace h2
