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

// A root mean square, since CG feels the hardest points most.
Real divergence_of(const std::vector<BandTrial> &bands, Index size)
{
  Real sum = 0, points = 0;
  for (const BandTrial &band : bands) sum += band.points * std::pow(divergence_of(band, size), 2), points += band.points;
  return std::sqrt(sum / points);
}

} // namespace

// A fit, good to a sixth on 90 settings of even and uneven points.
Real Choice::iterations(Real crowd) const
{
  return 6.6 * std::pow(48 / static_cast<Real>(size), 0.2) + 120 * std::sqrt(divergence * std::sqrt(std::max(crowd, 1.0)));
}

std::optional<Choice> choose_size(const std::vector<BandTrial> &bands, Real crowd, Real product_cost)
{
  constexpr Index largest = 248;         // past it, the lanes' factors leave a core's cache
  constexpr Real solves = 1.5;           // that a set-up is taken to serve
  constexpr Real more_iterations = 1.75; // that points may take than boxes, as a factor
  // The set-up of boxes grows with the same divergence, and their dozen iterations may double.
  const Real hardness = divergence_of(bands, trial_sizes[0]), by_boxes = 12 + 12 * std::clamp(hardness - 0.5, 0.0, 1.0);
  Real least = (15000 + 25 * product_cost) * (1 + hardness / 0.3) + solves * by_boxes * (product_cost + 300);
  std::optional<Choice> best;
  for (Index size = trial_sizes[0]; size <= largest; size += simd::padding) {
    const Choice choice{size, divergence_of(bands, size), more_iterations * by_boxes};
    const auto m = static_cast<Real>(size);
    const Real cost = m * m * (m / 900 + 0.25) + solves * choice.iterations(crowd) * (product_cost + m);
    if (choice.iterations(crowd) <= choice.most_iterations && cost < least) best = choice, least = cost;
  }
  return best;
}

} // namespace h2
