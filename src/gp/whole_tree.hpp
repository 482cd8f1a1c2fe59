// The library's tree, for points that every process holds whole.
#pragma once

#include "tree/cluster_tree.hpp"

namespace h2::gp {

// By the first `dim` numbers of each record. The ids must be the numbers from 0 on, in any order. Not collective, and not interrupted.
std::shared_ptr<const ClusterTree> whole_tree(PointsView records, Index dim, Index leaf_size);

inline Real squared_distance(const Real *x, const Real *y, Index dim)
{
  Real sum = 0;
  for (Index a = 0; a < dim; ++a) sum += (x[a] - y[a]) * (x[a] - y[a]);
  return sum;
}

inline Real squared_distance(const Real *x, const Bounds &box)
{
  Real sum = 0;
  for (Index a = 0; a < box.dim(); ++a) {
    const Real gap = std::max(0.0, std::max(box.low(a) - x[a], x[a] - box.high(a)));
    sum += gap * gap;
  }
  return sum;
}

} // namespace h2::gp
