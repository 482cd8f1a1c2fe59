// Decides whether the cells of a matrix share their skeletons, and down to which leaves.
#pragma once

#include "mat/problem.hpp"
#include "tree/cluster_tree.hpp"

namespace h2 {

struct SharingRequest {
  std::shared_ptr<const Kernel> kernel;
  const ClusterTree &rows, &cols;
  Real reach;
  Cut leaves;
  bool may_move_leaves, may_be_smooth;
  Real allowed_error; // of all the bases of one side together, in the Frobenius norm
};

struct SharedBases {
  std::shared_ptr<const Sharing> sharing;
  Depths depths;
};

// Nothing where the cells' own skeletons are cheaper: if the points do not fill their boxes, or are few beside the ranks. Collective.
std::optional<SharedBases> share_bases(const SharingRequest &request);

} // namespace h2
