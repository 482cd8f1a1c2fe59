// Builds a tree by halving a cube, a side at a time, and skipping the halvings that leave one side empty. Equal points
// are split by their numbers. So the tree depends on the points alone, and not on the processes that hold them.
#pragma once

#include "tree/cluster_tree.hpp"

namespace h2 {

// The most points in a tip, which is the finest box of a cycle. Set-up grows with the square of this, and a box with
// under half as many unknowns is not worth its bookkeeping.
constexpr Index tip_size = 24;

// The bounds of the coordinates of all processes' points. Collective.
Bounds bound_points(const Comm &comm, Index dim, std::initializer_list<PointsView> sets);

// The root cube is that of the lattice on `domain`. `points` are the user's, and `repeats` is as in Cell. Collective.
std::shared_ptr<const ClusterTree> build_tree(const Comm &comm, const PointFormat &format, const Bounds &domain, PointsView points,
                                              Index leaf_size, Index repeats = 1);

} // namespace h2
