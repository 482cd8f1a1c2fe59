// The vectors x with C^H x = 0, as x = Z y. A few unknowns, the *anchors*, follow from the others, which are y in their order.
//
// A matrix that is definite only on the complement of a null space has a definite Z^H A Z.
#pragma once

#include "core/dense.hpp"

namespace h2 {

class Constraint {
public:
  // The last `kept` rows of C lie in the span of the others, with coefficients of norm at most 1, and are no anchors.
  explicit Constraint(ConstView C, Index kept = 0);

  Index free_size() const { return length(others_); }
  Index bytes() const { return E_.bytes() + 4 * (length(anchors_) + length(others_)); }

  // A = Z^H A Z, in place. Of a Hermitian matrix, the lower triangle goes in and comes out.
  void reduce(Matrix &A, bool hermitian) const;

  // For blocks of vectors: Y = Z^H X and X = Z Y; with conj(Z) if `conjugated`.
  void restrict_to(bool conjugated, ConstView X, View Y) const;
  void expand(bool conjugated, ConstView Y, View X) const;

private:
  std::vector<int> anchors_, others_;
  Matrix E_; // C(others, :) = E C(anchors, :), so Z is the identity with -E^H in the anchors' rows
};

} // namespace h2
