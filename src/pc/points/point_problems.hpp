// The local problems of single points: each is conditioned on the nearest of those that come before it.
#pragma once

#include "kernels/kernel.hpp"
#include "pc/points/thinning.hpp"

namespace h2 {

// A point's term in the inverse, w w^T / variance. The point itself comes last, with the weight 1.
struct PointTerm {
  Real variance; // 0 if its problem is not definite to working precision
  Real nugget;
  const Index *positions;
  const Real *weights; // `stride` apart, as the positions are
  Index stride;
};

class PointProblems {
public:
  // Each problem has `size` points. receive(i, term) gets the terms in the order in which they were added.
  PointProblems(const Kernel &kernel, const ClusterTree &tree, const PerCell<PointBox> &boxes, Index size,
                std::function<void(Index, const PointTerm &)> receive);

  // How many of the nearest cells hold such a problem.
  static Index cells_for(Index size) { return size / 2; }

  // Adds the points that a cell eliminates. `nearest` are known cells of the cut at its band.
  void add(Index cell, std::span<const Index> nearest);
  void finish();

private:
  void list_candidates(Index cell, std::span<const Index> nearest);

  const Kernel &kernel_;
  const ClusterTree &tree_;
  const PerCell<PointBox> &boxes_;
  Index dim_, size_, waiting_ = 0, done_ = 0;
  std::function<void(Index, const PointTerm &)> receive_;

  // Of the candidates: an array for each field of their records.
  std::vector<Real> fields_, space_;
  std::vector<Index> candidates_;
  std::vector<int> places_;

  // Of the problems that wait for full lanes.
  std::vector<Real> records_, matrix_, weights_;
  std::vector<Index> positions_;
};

} // namespace h2
