// Sorts the pairs of boxes of two trees into near and far.
#pragma once

#include "tree/box_lists.hpp"
#include "tree/cluster_tree.hpp"

namespace h2 {

// The distances from `inner` to `outer`; by default none.
struct Shell {
  Real inner = infinity, outer = -infinity;

  bool is_empty() const { return inner > outer; }
};

struct Admissibility {
  Real eta = 0;
  Real reach = infinity; // pairs further apart are dropped: their entries are negligible
  bool one_set = false;  // a box is then always near itself
  Shell rough{};         // where the kernel is not smooth; pairs of boxes that it cuts are near
};

// For each depth and each touched box t of `own`, the boxes s of `other`, ascending, whose parents are near t's parent.
struct Interactions {
  std::vector<BoxLists> near, far;

  Interactions() = default;
  Interactions(const ClusterTree &own, const ClusterTree &other, int leaf_depth, const Admissibility &rule); // collective

  Index bytes() const;
};

} // namespace h2
