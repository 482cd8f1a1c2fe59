// The bases of some cells that share a skeleton, in the passes of a product.
#pragma once

#include "mat/shared/sharing.hpp"

#include <span>

namespace h2 {

class Projection {
public:
  // The active points of a *regular* cell are the shared skeletons of the two halves of its box, so one matrix serves all of them.
  Projection(const Sharing &sharing, const SharedSkeleton &skeleton, bool regular)
      : sharing_(sharing), skeleton_(skeleton), regular_(regular)
  {
  }

  void add(const Cell &cell, PointsView active_points, Range active, Range skeleton);
  Index bytes() const { return transfer_.bytes() + length(active_) * Index{2 * sizeof(Range) + sizeof(Place)}; }

  // As those of Basis, on the slots of `points`.
  void gather(PointsView points, View x) const;
  void scatter_add(PointsView points, View y) const;

private:
  template <class Visit>
  void for_each_batch(Index width, Visit &&visit) const;
  void evaluate(PointsView points, Range cells, bool upward, View slots, View Z) const;

  const Sharing &sharing_;
  const SharedSkeleton &skeleton_;
  bool regular_;
  Matrix transfer_; // K(proxies, active), if regular
  std::vector<Range> active_, skeletons_;
  std::vector<Place> corners_;
};

} // namespace h2
