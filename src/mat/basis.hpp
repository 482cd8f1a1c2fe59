// An interpolative basis: the rows of a box's far field, in terms of a few of them, its skeleton.
#pragma once

#include "core/dense.hpp"
#include "core/points.hpp"

namespace h2 {

// The m x k matrix P with P(order[j], j) = 1 for j < k, and P(order[k + i], :) = weights(i, :).
struct Basis {
  std::vector<int> order;
  Matrix weights;

  static Basis identity(Index m);

  Index size() const { return length(order); }
  Index rank() const { return weights.cols(); }
  Index bytes() const { return 4 * size() + weights.bytes(); }
  bool is_identity() const { return rank() == size() && std::is_sorted(order.begin(), order.end()); }

  // Writes P, or conj(P).
  void expand(bool conjugated, View P) const;

  // small = large P, or large conj(P) if `conjugated`.
  void gather(ConstView large, bool conjugated, View small) const;

  Points skeleton_of(PointsView active) const;

  template <class Archive>
  void serialize(Archive &archive)
  {
    archive(order, weights);
  }
};

} // namespace h2
