// A cell of a binary tree over points, and the cuts through such a tree.
//
// Cells are numbered in preorder, so the left child of cell t is t + 1.
#pragma once

#include "core/points.hpp"

#include <array>

namespace h2 {

struct Cell {
  Range positions; // of its points, in tree order

  // The halvings of the root cube that give the smallest box around its points. Cells of one band have one size, and a
  // child's band is higher than its parent's.
  Index band = 0;

  Index right = none; // child
  Index parent = none, parent_band = -1, parent_size = largest_index;
  Bounds bounds{};   // of its points and their radii
  Index repeats = 1; // the points come in groups of so many at one place, as the rows of a gradient do, and a cut counts those

  bool is_tip() const { return right == none; }

  // Cell `id` becomes the parent of this one.
  void descend_from(Index id, const Cell &cell)
  {
    parent = id;
    parent_band = cell.band;
    parent_size = cell.positions.size;
  }

  template <class Archive>
  void serialize(Archive &archive)
  {
    archive(positions, band, right, parent, parent_band, parent_size, bounds, repeats);
  }
};

inline std::array<Index, 2> children(Index id, const Cell &cell)
{
  return {id + 1, cell.right};
}

// On each path from the root, the first cell that has at most `size` points, lies in `band` or a higher one, or is a tip.
struct Cut {
  Index size = -1, band = largest_index;

  bool is_above(const Cell &cell) const { return cell.positions.size > size * cell.repeats && cell.band < band && !cell.is_tip(); }
  bool is_below(const Cell &cell) const
  {
    return cell.parent != none && (cell.parent_size <= size * cell.repeats || cell.parent_band >= band);
  }
  bool holds(const Cell &cell) const { return !is_above(cell) && !is_below(cell); }
};

} // namespace h2
