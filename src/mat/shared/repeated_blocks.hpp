// The blocks between shared skeletons of one band. Each offset has one, which is applied to many cells at a time.
#pragma once

#include "exec/plan.hpp"
#include "mat/shared/sharing.hpp"

#include <map>

namespace h2 {

class RepeatedBlocks {
public:
  // Set-up. The block is among those of `band`, for a product that leaves some out.
  void add(const Sharing &sharing, const Cell &row, const Cell &col, Index band, Range rows, Range cols, bool mirrored);
  void finish(const Kernel &kernel, bool may_be_transposed);

  Index entry_count() const;
  Index bytes() const;
  Index lowest_band() const { return sets_.empty() ? largest_index : sets_.begin()->first.first; }

  // y += K x or K^T x, for the blocks of lower bands than `band`, and the vectors that start at these slots.
  void plan(exec::Plan &plan, Index band, bool transposed, Index x, Index y) const;

private:
  // K(skeleton, skeleton + offset).
  struct Shape {
    const SharedSkeleton *skeleton;
    Place offset;
    exec::RepeatedMatrix matrix{};
  };
  struct Set {
    std::map<std::pair<Index, bool>, exec::Repeats::Group> uses; // until the end of set-up: by a shape's number, and if it is transposed
    exec::Repeats forward, backward;                             // for K and K^T
  };

  std::vector<Shape> shapes_;
  std::map<std::pair<Index, Place>, Index> numbers_; // by the cells' band, and an offset that is not negative
  std::map<std::pair<Index, Index>, Set> sets_;      // by the blocks' band and the cells'
};

} // namespace h2
