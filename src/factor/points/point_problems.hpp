// The local problems of points. Each point that a cell eliminates is conditioned on those of the cell before it, and on the nearest of the
// points that come before the cell. So one factorization serves the whole cell.
#pragma once

#include "core/simd.hpp"
#include "factor/points/thinning.hpp"
#include "kernels/kernel.hpp"

namespace h2 {

// A cell's term in the inverse, W diag(precisions) W^T. Its points are the neighbours and then its own, which have the weight 1.
struct PointTerm {
  std::span<const Index> positions;
  const Real *precisions;      // 0 if the problem is not definite to working precision
  simd::ConstRealView weights; // below the 1 of each column, unset
};

class PointProblems {
public:
  // receive(item, term) gets the terms in the order in which they were added. Cells of like numbers of points are best added in a row.
  PointProblems(const Kernel &kernel, const ClusterTree &tree, const PerCell<PointBox> &boxes, Index neighbors,
                std::function<void(Index, const PointTerm &)> receive);

  // How many of the nearest cells hold so many neighbours.
  static Index cells_for(Index neighbors, Index dim) { return neighbors / 6 + (dim <= 2 ? 4 : dim == 3 ? 20 : 40); }

  // `nearest` are known cells of the cut at the cell's band.
  void add(Index item, Index cell, std::span<const Index> nearest);
  void finish();

private:
  struct Waiting {
    Index item;
    std::vector<Index> positions;
    std::vector<Real> fields; // an array for each coordinate, and one of the nuggets
  };

  Range list_candidates(Index cell, std::span<const Index> nearest);

  const Kernel &kernel_;
  const ClusterTree &tree_;
  const PerCell<PointBox> &boxes_;
  Index dim_, neighbors_;
  std::function<void(Index, const PointTerm &)> receive_;

  // Of the candidates, and then of the cell's own points. The fields are those of a problem, and the handicaps.
  std::vector<Real> fields_, space_;
  std::vector<Index> candidates_;
  std::vector<int> places_;
  Real reach_ = 1; // of the last cell's neighbours, squared and in its diameters

  std::array<Waiting, simd::padding> waiting_; // for full lanes
  Index waiting_count_ = 0;
  Buffer<Real> records_, matrix_, weights_, by_lane_;
};

} // namespace h2
