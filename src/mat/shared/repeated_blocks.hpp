// The blocks between shared skeletons of one band. Each offset has one, which is applied to many cells at a time.
#pragma once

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

  // y += K x or K^T x, for the blocks of lower bands than `band`.
  void apply(Index band, bool transposed, ConstView x, View y) const;

private:
  // K(skeleton, skeleton + offset) is `left`, or left right^T if that is quicker.
  struct Shape {
    const SharedSkeleton *skeleton = nullptr;
    Matrix left{}, right{};
    Matrix mirror{}; // the transpose of a small block, with which one vector needs no packing
    bool is_factored = false;

    void evaluate(const Kernel &kernel, const Place &offset);
    void apply(bool transposed, ConstView x, std::span<const Range> from, View y, std::span<const Range> to) const;
  };

  // The uses of a shape or of its transpose, by ascending targets.
  struct Uses {
    std::vector<Range> from, to;
  };
  struct Direction {
    std::map<std::pair<Index, bool>, Uses> uses; // by the shape's number
    std::vector<Index> targets;                  // their first slots

    void add(Index shape, bool transposed, Range from, Range to);
    void sort();
  };

  void apply(const Direction &direction, ConstView x, View y) const;

  std::vector<Shape> shapes_;
  std::map<std::pair<Index, Place>, Index> numbers_;                 // by the cells' band, and an offset that is not negative
  std::map<std::pair<Index, Index>, std::array<Direction, 2>> sets_; // by the blocks' band and the cells'; for K and K^T
};

} // namespace h2
