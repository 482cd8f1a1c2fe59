// Sorts points into bins by their distance from a box.
#pragma once

#include "core/matrix.hpp"
#include "core/points.hpp"

#include <array>

namespace h2 {

// There are four bins to an octave of the squared distance's excess over the nearest point's. Bin 0 is the farthest.
class DistanceBins {
public:
  static constexpr Index count = 64;

  void sort(PointsView points, const Bounds &box);
  Index size(Index bin) const { return sizes_[0][bin] + sizes_[1][bin]; }

  // The first `wanted` points in the bins [first, end), which hold at least so many.
  void first_members(Index first, Index end, Index wanted, std::vector<Index> &members) const;

private:
  Buffer<Real> distances_;
  Buffer<std::uint8_t> bins_;
  std::array<std::array<int, count>, 2> sizes_{}; // of the even and the odd points, so that no count waits for the last
};

} // namespace h2
