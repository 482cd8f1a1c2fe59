// The nearest boxes of each box, at every depth.
#pragma once

#include "tree/box_lists.hpp"
#include "tree/cluster_tree.hpp"

namespace h2 {

// For each depth up to `depth` and each touched box, about `count` other boxes, the nearest first. They are sought
// among the children of the parent's. Collective.
std::vector<BoxLists> nearest_boxes(const ClusterTree &tree, int depth, Index count);

} // namespace h2
