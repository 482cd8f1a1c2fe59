// A tree that one process holds whole. Each cell halves the longest side of its points' box; equal points are halved by count.
#pragma once

#include "core/points.hpp"

namespace h2::gp {

struct PointTree {
  struct Cell {
    Range points;
    Bounds box;
    Index first_child = none; // the second follows it, and both come after their parent

    bool is_leaf() const { return first_child == none; }
    Range children() const { return {first_child, is_leaf() ? 0 : 2}; }
  };

  // By the first `dim` numbers of each record. There must be a point.
  PointTree(PointsView records, Index dim, Index leaf_size);

  std::vector<Cell> cells; // the root first
  Points points;           // in the order of the cells, with their ids
};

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
