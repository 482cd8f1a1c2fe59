// The local problems of points. Each point that a cell eliminates is conditioned on those of the cell before it, and on the nearest of the
// points that come before the cell. So one factorization serves the whole cell.
#pragma once

#include "exec/set_up.hpp"
#include "factor/points/thinning.hpp"

namespace h2 {

using exec::PointTerm;

class PointProblems {
public:
  // receive(item, term) gets the terms during finish(), on any thread. Those of a whole band are best found together.
  PointProblems(const Kernel &kernel, const ClusterTree &tree, const PerCell<PointBox> &boxes, Index neighbors,
                std::function<void(Index, const PointTerm &)> receive, Index tail_degree = none);

  // How many of the nearest cells hold so many neighbours.
  static Index cells_for(Index neighbors, Index dim) { return neighbors / 6 + (dim <= 2 ? 4 : dim == 3 ? 20 : 40); }

  // `nearest` are known cells of the cut at the cell's band.
  void add(Index item, Index cell, std::span<const Index> nearest);

  // Solves what has been added, on the chosen device.
  void finish();

private:
  Index box_of(Index cell);
  Index cell_of(Index box) const;

  const Kernel &kernel_;
  const ClusterTree &tree_;
  const PerCell<PointBox> &boxes_;
  Index dim_, neighbors_, tail_degree_;
  std::function<void(Index, const PointTerm &)> receive_;

  std::vector<Index> items_;
  std::vector<exec::Conditionals::Job> jobs_;
  std::vector<exec::BoxPart> parts_;

  // The boxes are the owned cells, and then these.
  Range owned_;
  std::vector<Index> ghosts_;
  std::unordered_map<Index, Index> ghost_numbers_;
};

} // namespace h2
