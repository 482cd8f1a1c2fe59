// Finds the skeleton that the cells of one band share, from points all over their box and proxies all around it.
#pragma once

#include "mat/shared/sharing.hpp"

#include <optional>

namespace h2 {

struct SkeletonRequest {
  const Kernel &kernel;
  const Lattice &lattice;
  const Bounds &domain;
  Real reach;
  Index band;
  bool whole_rows;

  // Entry j: the band's points, times the mean number of points for each box in the 2^j boxes around them.
  std::vector<Real> pairs;
  Real allowed_error; // of all the band's bases, in the Frobenius norm
  Index expected_rank, highest_rank;
};

// Nothing if the rank would be too high.
std::optional<SharedSkeleton> find_shared_skeleton(const SkeletonRequest &request);

} // namespace h2
