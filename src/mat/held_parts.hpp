// The bases, pairs and stored blocks of a compressed matrix, with copies of some that other processes hold.
#pragma once

#include "mat/compressed.hpp"

#include <set>

namespace h2 {

// Of the rows' tree, and of the columns'.
using CellsOfSides = std::array<std::set<Index>, 2>;

class HeldParts {
public:
  explicit HeldParts(const Compressed &matrix) : matrix_(matrix) {}

  const Side &side(int which) const { return which == 0 ? matrix_.rows() : matrix_.cols(); }

  bool has(int which, Index cell) const { return side(which).tree().owns(cell) || bases_[which].contains(cell); }

  // Null, or nothing, for what is neither owned nor borrowed.
  const Basis *basis(int which, Index cell) const;
  const Pairs *pairs(Index row) const;
  std::optional<ConstView> block(Index t, Index s) const;

  const CellsOfSides &borrowed() const { return cells_; }

  // Adds cells, owned or not, and the blocks between any two borrowed ones, as long as the memory limit leaves more than `reserve` bytes.
  // Returns the cells that are new. Collective.
  CellsOfSides borrow(CellsOfSides cells, Real reserve = -infinity);
  void give_back(const CellsOfSides &cells);

private:
  void fetch_blocks(Real reserve);

  const Compressed &matrix_;
  CellsOfSides cells_;
  std::array<std::map<Index, Basis>, 2> bases_;
  std::map<Index, Pairs> pairs_;
  std::map<std::pair<Index, Index>, Matrix> blocks_;
};

} // namespace h2
