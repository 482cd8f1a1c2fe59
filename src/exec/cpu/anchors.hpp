// Local problems of a kernel that is definite only beside a polynomial tail.
//
// A few of the neighbours, the *anchors* a, determine a polynomial, with Lagrange functions l_a. The differences y_i - sum_a l_a(x_i) y_a
// vanish on polynomials, and so have a true covariance, K - l G^T - G l^T with G = K(:, a) - l K(a, a) / 2. They are conditioned as the
// points of any other kernel are, and the anchors then take the weights that the differences give them.
#pragma once

#include "core/simd.hpp"

#include <vector>

namespace h2::exec {

class Anchors {
public:
  // Of `size` points with an array for each coordinate, the first `candidates` may be anchors. Tells whether those determine the
  // polynomials at all the points.
  bool choose(const Real *axes, Index dim, Index size, Index candidates, Index degree);

  Index terms() const { return length(places_); }
  Index place(Index term) const { return places_[term]; } // or none, if its polynomial vanishes on all the points

  // Writes one lane of l and of G, as lanes::subtract_mirrored() takes them. `nuggets` are those of the anchors' own places.
  void lay_out(const Real *matrix, const Real *nuggets, Index padded_size, Real *lagrange, Real *halves) const;

  // The first `count` weights are those of the differences, and become those of the points.
  void complete(Real *weights, Index count) const;

private:
  void list_monomials(const Real *axes, Index dim, Index degree);

  Index size_ = 0;
  std::vector<Index> places_;
  std::vector<Real> lagrange_; // a column for each term
};

} // namespace h2::exec
