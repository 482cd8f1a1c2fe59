#include "gp/point_tree.hpp"

#include "gp/covariance.hpp"

#include <numeric>

namespace h2::gp {

PointTree::PointTree(PointsView records, Index dim, Index leaf_size) : cells{{{0, records.size}, Bounds(dim)}}
{
  std::vector<Index> order(records.size);
  std::iota(order.begin(), order.end(), 0);
  for (Index c = 0; c < length(cells); ++c) {
    const Range range = cells[c].points;
    Bounds &box = cells[c].box;
    for (const Index i : each(range)) box.include(records[order[i]]);
    if (range.size <= leaf_size) continue;

    Index axis = 0;
    for (Index a = 1; a < dim; ++a)
      if (box.side(a) > box.side(axis)) axis = a;
    const Real cut = std::midpoint(box.low(axis), box.high(axis));
    const auto first = order.begin() + range.first;
    Index lower = std::partition(first, first + range.size, [&](Index i) { return records[i][axis] <= cut; }) - first;
    if (lower == range.size) lower = range.size / 2;
    cells[c].first_child = length(cells);
    cells.push_back({{range.first, lower}, Bounds(dim)});
    cells.push_back({{range.first + lower, range.size - lower}, Bounds(dim)});
  }
  points = select(records, order);
}

} // namespace h2::gp
