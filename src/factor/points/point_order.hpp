// The points of a tree from coarse to fine, band by band, and the local problems that condition each on some before it.
#pragma once

#include "factor/points/point_problems.hpp"

namespace h2 {

class PointOrder {
public:
  // With the owned cells that eliminate some point.
  struct Band : ClusterTree::Band {
    Index eliminated; // on all processes
  };

  // With a nugget for each owned point. Borrows the tree. Collective.
  PointOrder(const ClusterTree &tree, const std::vector<Real> &nuggets, Index tail_degree = none);

  const ClusterTree &tree() const { return tree_; }
  bool has_tail() const { return tail_degree_ != none; }    // on whose polynomials all terms vanish
  const std::vector<Band> &bands() const { return bands_; } // coarsest first
  const PointBox &box(Index cell) const { return boxes_[cell]; }

  // Gives the term of the band's cell i to receive(i, term), on any thread. Collective.
  void solve(const Kernel &kernel, const Band &band, Index neighbors, const std::function<void(Index, const PointTerm &)> &receive);

private:
  const ClusterTree &tree_;
  Index tail_degree_;
  PerCell<PointBox> boxes_;
  std::vector<Band> bands_;
};

} // namespace h2
