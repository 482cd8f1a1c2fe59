// The boxes of block kriging, and the nodes of the midpoint rule that stand for each.
#pragma once

#include "gp/data.hpp"

namespace h2::gp {

struct CellShape {
  std::vector<Real> sides; // along each coordinate; none if the targets are points
  Index nodes = none;      // along each side that is not zero, if they are given
};

// A weighted mean of the field at a range of nodes.
struct Average {
  Range nodes;
  std::span<const Real> weights;

  Real of(std::span<const Real> at_all_nodes) const;
};

struct Cells {
  // Around the `middles`, whose covariates hold in their whole cells. Without sides each has one node.
  Cells(const Data &data, const Parameters &parameters, const Sites &middles, const CellShape &shape);

  Sites nodes;
  std::vector<Real> weights; // of each node; those of a cell add up to 1
  std::vector<Real> areas;   // of each cell, in proportion
  std::vector<Index> starts{0};

  Index size() const { return length(areas); }
  Range nodes_of(Index cell) const { return {starts[cell], starts[cell + 1] - starts[cell]}; }
};

Sites slice(const Sites &sites, Range range);

} // namespace h2::gp
