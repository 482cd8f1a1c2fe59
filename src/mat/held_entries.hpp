// Any entries of a compressed matrix, from the blocks and bases that it holds: the kernel of one that was loaded without its own.
//
// Entry (i, j) is p_i^T B p_j, where B is the one block whose cells hold i and j, and p expands a point in the points or the
// skeleton of its cell. Between the very points of a block that is the block itself, to the bit.
#pragma once

#include "mat/compressed.hpp"

#include <set>

namespace h2 {

class HeldEntries : public Kernel {
public:
  // The matrix has stored its blocks, and outlives this. The one datum of each point is its position in tree order. Collective.
  explicit HeldEntries(const Compressed &matrix);

  std::string name() const override { return "blocks from a file"; }
  void fill(PointsView rows, PointsView cols, View block) const override;
  void acquire(PointsView rows, PointsView cols) const override;
  void begin_loan() const override { borrowed_.loans.emplace_back(); }
  void end_loan() const override;

private:
  class Evaluation;
  using Key = std::pair<Index, Index>;

  // Of other processes. Each array has the rows' and the columns'.
  struct Borrowed {
    std::array<std::set<Index>, 2> cells; // own ones too; all the blocks between these are here
    std::array<std::map<Index, Basis>, 2> bases;
    std::map<Index, Pairs> pairs;
    std::map<Key, Matrix> blocks;
    std::vector<std::vector<std::function<void()>>> loans; // what the end of each forgets
  };

  const Side &side(int which) const { return which == 0 ? matrix_.rows() : matrix_.cols(); }
  const Basis &basis(int which, Index cell) const;
  const Pairs &pairs(Index cell) const;
  std::optional<ConstView> find_block(Index t, Index s) const;
  void acquire_cells(int which, PointsView points) const;
  void acquire_blocks() const;
  void on_return(std::function<void()> forget) const;

  const Compressed &matrix_;
  mutable Borrowed borrowed_; // which only collective calls and loans change
};

} // namespace h2
