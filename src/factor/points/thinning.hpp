// An order of the points from coarse to fine. Each cell passes a few evenly spread ones to its parent, and eliminates the others.
#pragma once

#include "tree/cluster_tree.hpp"

namespace h2 {

// That a cell passes on to its parent.
constexpr Index kept_points = 8;

// The points that reach a cell. A record has the coordinates and the nugget; the number is the place in tree order.
struct PointBox {
  Points points;
  Index kept = 0; // the first ones, of which the first half, quarter and so on also cover the cell

  Real nugget(Index i) const { return points[i][points.stride - 1]; }
  Index eliminated() const { return points.size() - kept; }

  template <class Archive>
  void serialize(Archive &archive)
  {
    archive(points, kept);
  }
};

// With a nugget for each owned point. Collective.
PerCell<PointBox> thin_points(const ClusterTree &tree, const std::vector<Real> &nuggets);

} // namespace h2
