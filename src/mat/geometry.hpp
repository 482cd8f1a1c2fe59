// The trees of a problem, dealt out to the processes by work.
#pragma once

#include "mat/problem.hpp"

namespace h2 {

struct Geometry {
  std::shared_ptr<const ClusterTree> rows, cols; // one tree if targets and sources agree in everything
  int leaf_depth = 0;
};

// Both trees have one partition and one depth. Collective.
Geometry build_geometry(const Comm &comm, const Problem &problem, Index leaf_size, const Admissibility &rule);

// The depth of the finest boxes that a preconditioner may use, and so of a tree's bounds.
int finest_depth(const TreeShape &shape, int leaf_depth);

// Chunks are small enough to balance the work, and so few that a value for each can be replicated.
int chunk_depth_for(const Comm &comm, int leaf_depth);

} // namespace h2
