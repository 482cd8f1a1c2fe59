// The rule for the number of points that a cell takes as neighbours.
//
// What a point's log-variance gains from more neighbours, the cycle would lose without them, as a Kullback-Leibler *divergence*. And where
// the nugget is most of a point's variance, only an average of the points that it stands for would tell more. They are a *crowd*.
#pragma once

#include "core/types.hpp"

#include <array>
#include <optional>
#include <vector>

namespace h2 {

constexpr std::array<Index, 6> trial_sizes = {24, 40, 64, 96, 144, 216};

// What a sample of a band's points has shown, at three or more of the trial sizes.
struct BandTrial {
  Real points; // in the whole band
  std::vector<Real> log_variances{};
};

struct Choice {
  Index size; // of a cell's neighbourhood, in points
  Real divergence;
  Real most_iterations;

  Real iterations(Real crowd) const; // of CG, to 1e-8
};

// The size that promises the shortest set-up and solves; nothing if boxes promise shorter ones, or if it would take too many iterations.
// The product's cost is in kernel entries for each point.
std::optional<Choice> choose_size(const std::vector<BandTrial> &bands, Real crowd, Real product_cost);

} // namespace h2
