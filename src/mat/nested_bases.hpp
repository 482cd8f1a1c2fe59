// Builds the bases of one side, from the leaves up.
#pragma once

#include "mat/problem.hpp"

namespace h2 {

struct BasisRequest {
  const Kernel &kernel;
  const ClusterTree &other; // the opposite side's points
  bool of_columns;
  bool smooth_levels;
  Real allowed_error; // of all the side's bases together, in the Frobenius norm
  Index effort;       // multiplies the sizes of the samples
  Progress progress;
};

// Returns the depth of the near blocks. Collective.
int build_bases(const BasisRequest &request, Side &side);

} // namespace h2
