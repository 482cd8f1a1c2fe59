// The rule for the number of points that a cell takes as neighbours.
//
// What a point's log-variance gains from more neighbours, the cycle would lose without them, as a Kullback-Leibler *divergence*. And where
// the nugget is most of a point's variance, only an average of the points that it stands for would tell more. They are a *crowd*.
#pragma once

#include "core/types.hpp"

#include <array>
#include <cmath>
#include <vector>

namespace h2 {

// Each is half as large again, in whole vectors.
constexpr std::array<Index, 6> trial_sizes = {24, 40, 64, 96, 144, 216};

// What a sample of a band's points has shown, at three or more of the trial sizes.
struct BandTrial {
  Real points; // in the whole band
  std::vector<Real> log_variances{};
};

struct Neighborhood {
  Index size; // in points
  Real divergence, tolerance;

  // A crowd's mean varies less than one of its points by the root of their number, and the cycle misses so much more.
  Real loss(Real crowd) const { return divergence * std::sqrt(1 + crowd); }
  bool serves(Real crowd) const { return loss(crowd) <= tolerance; }
};

// Of a kernel's entry in a product: its distance, its value, and its two uses.
constexpr Real entry_flops = 35;

// The size at which the search ends, whether it serves or not. A product takes `product_flops` for each point.
Neighborhood choose_size(const std::vector<BandTrial> &bands, Real crowd, Real product_flops);

} // namespace h2
