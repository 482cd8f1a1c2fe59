// Covers a matrix with blocks, by a descent through the pairs of cells of two trees.
//
// A pair that is neither dropped nor a block is split: its larger cell gives way to its children, or both do if they lie
// in one band. The descent ends at a cut, so a block can join cells of any two sizes.
#pragma once

#include "tree/cluster_tree.hpp"

#include <functional>

namespace h2 {

struct Admissibility {
  Real eta = 0;
  Real reach = infinity; // pairs further apart are dropped: their entries are negligible
  bool one_set = false;  // a cell is then near all that share its points
  Shell rough{};         // where the kernel is not smooth; pairs of cells that it cuts are near

  // Whether `other`, at this gap, lies in the far field of `own`.
  bool is_far(const Cell &own, const Cell &other, Real gap) const;
};

// A block takes each cell by its skeleton if the other lies in its far field, and else by its points.
enum class Link : std::uint8_t { points, row_skeleton, col_skeleton, skeletons, split, dropped };

inline Link block_link(bool row_skeleton, bool col_skeleton)
{
  return static_cast<Link>((row_skeleton ? 1 : 0) + (col_skeleton ? 2 : 0));
}

struct Pair {
  Index cell; // the other one
  Link link;

  bool is_block() const { return link < Link::split; }
  bool has_row_skeleton() const { return link == Link::row_skeleton || link == Link::skeletons; }
  bool has_col_skeleton() const { return link == Link::col_skeleton || link == Link::skeletons; }
  Link mirrored_link() const { return is_block() ? block_link(has_col_skeleton(), has_row_skeleton()) : link; }
};

// Those of one cell, ascending.
using Pairs = std::vector<Pair>;

// Null if there is none.
const Pair *find_pair(const Pairs &pairs, Index cell);

// Whether `own` gives way when its pair with `other` is split.
inline bool gives_way(Cut last, const Cell &own, const Cell &other)
{
  return last.is_above(own) && (!last.is_above(other) || own.band <= other.band);
}

// The pairs of each cell that `rows` touches. judge(t, s) runs on any thread, and must not split two cells of `last`. Collective.
PerCell<Pairs> find_pairs(const ClusterTree &rows, const ClusterTree &cols, Cut last, const std::function<Link(Index, Index)> &judge);

// The same pairs, by the owned cells of `cols`. Collective.
PerCell<Pairs> transpose_pairs(const ClusterTree &rows, const ClusterTree &cols, const PerCell<Pairs> &pairs);

} // namespace h2
