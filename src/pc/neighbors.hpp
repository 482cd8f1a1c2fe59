// The nearest boxes of each box, at every depth.
#pragma once

#include "tree/box_lists.hpp"
#include "tree/cluster_tree.hpp"

namespace h2 {

// The order of nearness. The centres break ties among boxes that touch.
inline Real remoteness(const Bounds &a, const Bounds &b)
{
  return a.gap(b) + 0.25 * a.centre_distance(b);
}

// For each depth up to `depth` and each touched box, `count` other boxes, the nearest first, and then more that touch it.
// They are sought among the children of the parent's. Collective.
std::vector<BoxLists> nearest_boxes(const ClusterTree &tree, int depth, Index count);

} // namespace h2
