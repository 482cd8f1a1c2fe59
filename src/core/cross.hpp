// A cross approximation of a matrix whose columns come a panel at a time, at the speed of matrix products.
#pragma once

#include "core/pivoted_lq.hpp"

namespace h2 {

// The columns that have been taken are L U, by elimination with row pivoting.
class Cross {
public:
  static constexpr Index panel = 64; // the most columns in one, of which up to half are taken

  Cross(Index rows, Index highest_rank);

  // Estimates the norm of what the cross leaves of some columns. If that is over `threshold` and over rounding, it takes the most useful
  // of them.
  void absorb(ConstView columns, Real threshold);

  // By panels in a row of which it took nothing. One may do so by chance, and the higher the rank, the fewer columns hold the error.
  bool is_confirmed() const { return passed_ >= 2 + rank() / (4 * panel); }
  const std::vector<int> &taken() const { return taken_; } // from the last panel

  Index rank() const { return length(pivots_); }
  bool is_full() const { return rank() == L_.cols(); }
  const std::vector<Index> &pivots() const { return pivots_; }
  ConstView left() const { return L_.view().columns(0, rank()); }
  ConstView lower() const { return lower_.view().block(0, 0, rank(), rank()); } // the pivots' rows of L
  ConstView upper_transposed() const { return upper_.view().block(0, 0, rank(), rank()); }

private:
  void fold(ConstView columns, View sums) const; // adds their rows to a few, with random signs, which keeps norms in the mean
  bool take(ConstView residual, Index done);

  Matrix L_, folded_, lower_, upper_;
  std::vector<Real> signs_;
  std::vector<Index> pivots_;
  std::vector<int> taken_;
  Index passed_ = 0;
  PivotedLQ lq_;
};

} // namespace h2
