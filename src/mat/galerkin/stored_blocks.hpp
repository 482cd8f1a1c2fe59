// What a matrix has stored of the entries between two boxes, so that a callback is not asked for them again.
//
// The block that covers two boxes may join the skeletons of larger cells. A box's unknowns are then *lifted* through the bases between.
// That spares a callback its entries, but not a built-in kernel its time.
#pragma once

#include "mat/galerkin/frontier.hpp"
#include "mat/held_parts.hpp"

#include <mutex>

namespace h2 {

// Whether other processes hold blocks that are worth their copies.
bool would_borrow(const Compressed &matrix);

class StoredBlocks {
public:
  StoredBlocks(const Frontier &frontier, bool borrows);

  // Phi_t K Phi_s^T = left op(entries) right^T.
  struct Found {
    const Embedding &left;
    ConstView entries;
    Op op;
    const Embedding &right;
  };
  std::optional<Found> find(const Faces &row, const Faces &col) const;

  // Borrows what other processes store between these boxes, the owned ones, and those of earlier calls. Collective.
  void reach(const std::vector<const Faces *> &boxes);

  // Drops what lies below the frontier.
  void trim();

private:
  // A box as a row or a column of A, and the cell by which a block takes it.
  struct End {
    const Faces &box;
    bool of_rows;
    Index cell = none;
    bool by_skeleton = false;
  };

  bool find_cells(End &first, End &second) const;
  const Embedding *embedding_of(const End &end) const;
  const Embedding &lift(const Faces &box, bool of_rows, Index cell) const;

  const Frontier &frontier_;
  const ClusterTree &tree_;
  const Compressed &matrix_;
  bool borrows_;
  Real reserve_; // bytes that borrowing leaves to the cycle
  HeldParts parts_;
  mutable std::mutex turn_; // at any box's lifts
};

} // namespace h2
