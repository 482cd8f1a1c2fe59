// The cells of a cut that lie nearest to some of its cells, whatever their sizes.
#pragma once

#include "tree/cluster_tree.hpp"

namespace h2 {

// Cells of one band are either adjacent or half a diameter apart, and sparse ones a little more.
inline bool touches(const Bounds &own, const Bounds &other)
{
  constexpr Real widest_gap = 0.35; // in diameters
  return own.gap(other) <= widest_gap * own.diameter();
}

// For each of `cells`, up to `count` others that have points, the nearest first. Collective.
std::vector<std::vector<Index>> nearest_cells(const ClusterTree &tree, Cut cut, const std::vector<Index> &cells, Index count);

} // namespace h2
