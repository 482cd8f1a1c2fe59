// Builds the bases of a matrix, from the leaves up.
#pragma once

#include "mat/problem.hpp"

namespace h2 {

struct BasisRequest {
  const Kernel &kernel;
  bool smooth_levels;                                         // whether the bases of a mirrored matrix may serve whole rows
  Real allowed_error;                                         // of all the bases of one side together, in the Frobenius norm
  Real relative_error;                                        // of each basis, against its own far field; may be infinite
  Index effort;                                               // multiplies the sizes of the samples
  std::function<void(int depth, int near_depth)> after_depth; // collective
};

// Returns the depth of the near blocks. `cols` is null for a mirrored matrix. Collective.
int build_bases(const BasisRequest &request, Side &rows, Side *cols);

} // namespace h2
