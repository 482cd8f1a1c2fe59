// Finds the rows of a matrix that span the others.
#pragma once

#include "core/matrix.hpp"

namespace h2 {

// Householder LQ with row pivoting, Y(order, :) = L Q + residual, advanced a step at a time.
class PivotedLQ {
public:
  // Returns the zeroed Y, for the caller to fill before start().
  View prepare(Index rows, Index cols);
  void start();

  // Takes steps until the residual's Frobenius norm is at most `threshold`, or the rank is `limit`.
  void advance(Real threshold, Index limit);

  Index rank() const { return rank_; }
  Real norm() const { return norm_; } // of Y
  Real residual() const;

  // The pivot rows in their order, then the others.
  std::vector<int> order() const;

  // The first `rank()` columns of L, with rows as in order().
  Matrix lower() const;

private:
  void step();

  Buffer<Scalar> values_, reflector_;
  View Y_; // rows that are not pivots come first; pivot j is row Y_.rows - 1 - j
  std::vector<Real> norms_;
  std::vector<int> rows_;
  Index rank_ = 0;
  Real norm_ = 0, unit_ = 1; // Y_ is held divided by unit_, so that no square overflows
};

} // namespace h2
