// The blocks between shared skeletons of one band. Each offset has one, which is applied to many cells at a time.
#pragma once

#include "exec/plan.hpp"
#include "mat/shared/sharing.hpp"

#include <map>

namespace h2 {

class RepeatedBlocks {
public:
  // Some of the blocks, as one thread has listed them.
  class Uses {
  public:
    // The block is among those of `band`, for a product that leaves some out.
    void add(const Sharing &sharing, const Cell &row, const Cell &col, Index band, Range rows, Range cols, bool mirrored);

  private:
    friend RepeatedBlocks;
    struct Key {
      Index band, cell_band;
      Place offset; // not negative
      bool transposed;
      const SharedSkeleton *skeleton;

      bool operator<(const Key &other) const
      {
        return std::tie(band, cell_band, offset, transposed) < std::tie(other.band, other.cell_band, other.offset, other.transposed);
      }
    };
    std::map<Key, exec::Repeats::Group> groups_;
  };

  void build(const Kernel &kernel, const std::vector<Uses> &parts, bool may_be_transposed);

  Index entry_count() const;
  Index bytes() const;
  Index lowest_band() const { return sets_.empty() ? largest_index : sets_.begin()->first.first; }

  // y += K x or K^T x, for the blocks of lower bands than `band`, and the vectors that start at these slots.
  void plan(exec::Plan &plan, Index band, bool transposed, Index x, Index y) const;

private:
  struct Set {
    exec::Repeats forward, backward; // for K and K^T
  };

  std::map<std::pair<Index, Place>, exec::RepeatedMatrix> shapes_; // K(skeleton, skeleton + offset), by the cells' band and the offset
  std::map<std::pair<Index, Index>, Set> sets_;                    // by the blocks' band and the cells'
};

} // namespace h2
