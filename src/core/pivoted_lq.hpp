// Finds the rows of a matrix that span the others.
#pragma once

#include "core/matrix.hpp"

#include <cmath>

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
  Real residual() const { return unit_ * std::sqrt(left_); }

  // The pivot rows in their order, then the others.
  std::vector<int> order() const;

  // The first `rank()` columns of L, with rows as in order().
  Matrix lower() const;

private:
  void step();
  void measure();

  Buffer<Scalar> values_;
  std::vector<Scalar> along_, reflector_, next_; // the residual is what Y_ holds of it, less along_ reflector_^T
  View Y_;                                       // rows that are not pivots come first; pivot j is row Y_.rows - 1 - j
  std::vector<Real> norms_;                      // squared, of the residual's rows
  Real left_ = 0, measured_ = 0;                 // their sum, now and when they were last computed afresh
  std::vector<int> rows_;
  Index rank_ = 0;
  Real norm_ = 0, unit_ = 1; // Y_ is held divided by unit_, so that no square overflows
};

} // namespace h2
