// Any entries of a compressed matrix, from the blocks and bases that it holds: the kernel of one that was loaded without its own.
//
// Entry (i, j) is p_i^T B p_j, where B is the one block whose cells hold i and j, and p expands a point in the points or the
// skeleton of its cell. Between the very points of a block that is the block itself, to the bit.
#pragma once

#include "mat/held_parts.hpp"

namespace h2 {

class HeldEntries : public Kernel {
public:
  // The matrix has stored its blocks, and outlives this. The one datum of each point is its position in tree order. Collective.
  explicit HeldEntries(const Compressed &matrix);

  std::string name() const override { return "blocks from a file"; }
  void fill(PointsView rows, PointsView cols, View block) const override;
  void acquire(PointsView rows, PointsView cols) const override;
  void begin_loan() const override { loans_.emplace_back(); }
  void end_loan() const override;

private:
  class Evaluation;

  const Side &side(int which) const { return parts_.side(which); }
  const Basis &basis(int which, Index cell) const;
  const Pairs &pairs(Index cell) const;
  std::set<Index> cells_holding(int which, PointsView points) const;

  const Compressed &matrix_;
  mutable HeldParts parts_;                 // which only collective calls and loans change
  mutable std::vector<CellsOfSides> loans_; // what the end of each gives back
};

} // namespace h2
