// The entries of an H2 matrix whose blocks were loaded, as a Kernel.
//
// Entry (i, j) is p_i^T B p_j, where B is the one block whose boxes hold i and j, and p expands a point in the active
// or skeleton points of its box. Between the very points of a block that is the block itself, to the bit.
#pragma once

#include "mat/compressed.hpp"

#include <array>
#include <set>

namespace h2 {

// Numbers the boxes of all depths, and the pairs of boxes of one depth.
inline Index box_key(int depth, Index box)
{
  return box_count(depth) + box;
}

inline Index block_key(int depth, Index t, Index s)
{
  return box_key(depth, t) << 32 | s;
}

using SavedBlocks = std::unordered_map<Index, Matrix>; // by block_key; of a mirrored pair, either one

class SavedKernel : public Kernel {
public:
  // The one datum of each point is its position in tree order. `blocks` are all those of the owned boxes' block rows.
  // `cols` is null for a mirrored matrix. Collective.
  SavedKernel(Symmetry symmetry, const Side &rows, const Side *cols, int near_depth, SavedBlocks blocks);

  // Until then acquire() fetches no blocks, as products need none but the owned ones.
  void allow_any_entry() { fetches_blocks_ = true; }

  std::string name() const override { return "blocks from a file"; }
  void fill(PointsView rows, PointsView cols, View block) const override;
  void acquire(PointsView rows, PointsView cols) const override;
  void begin_loan() const override { loans_.emplace_back(); }
  void end_loan() const override;
  bool is_exact() const override { return false; }
  Index bytes() const override;

private:
  struct Box {
    Basis basis;
    std::vector<int> places; // the inverse of the basis's order
    Index first_child_rank = 0;
    std::vector<Index> near, far;

    template <class Archive>
    void serialize(Archive &archive)
    {
      archive(basis.order, basis.weights, places, first_child_rank, near, far);
    }
  };
  struct Boxes {
    TreeShape shape;
    std::unordered_map<Index, Box> known; // by box_key
  };
  class Evaluation;

  void copy_boxes(const Side &side, Boxes &boxes) const;
  Boxes &boxes_of(int side) const { return boxes_[symmetry_ == Symmetry::none ? side : 0]; }
  void acquire_boxes(int side, PointsView points) const;
  void acquire_blocks() const;
  int owner(Index box) const;

  // The key under which the block or its mirror image is held.
  std::optional<Index> find_block(int depth, Index t, Index s) const;

  // Runs when the present loan ends, if there is one.
  void on_return(std::function<void()> forget) const;

  Symmetry symmetry_;
  Partition partition_;
  Index dim_;
  int leaf_depth_, near_depth_;
  bool fetches_blocks_ = true;
  mutable std::array<Boxes, 2> boxes_;              // of the rows and of the columns
  mutable std::array<std::set<Index>, 2> acquired_; // all the blocks between these are here
  mutable SavedBlocks blocks_;
  mutable std::vector<std::vector<std::function<void()>>> loans_;
};

} // namespace h2
