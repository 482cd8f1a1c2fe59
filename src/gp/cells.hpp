// The boxes of block kriging, and the nodes of the midpoint rule that stand for each.
#pragma once

#include "gp/data.hpp"

namespace h2::gp {

struct CellShape {
  std::vector<Real> sides; // along each coordinate; none if the targets are points
  Index nodes = none;      // along each side that is not zero, if they are given
};

// Equal boxes within each cell, which have their own covariates.
struct CellParts {
  std::vector<Index> counts;    // along each coordinate; none if a target's covariates hold in its whole cell
  std::vector<Real> covariates; // of each part of each cell
};

// A weighted mean of the field at a range of nodes.
struct Average {
  Range nodes;
  std::span<const Real> weights;

  Real of(std::span<const Real> at_all_nodes) const;
};

struct Cells {
  // Around the `middles`. Without sides each has one node.
  Cells(const Data &data, const Parameters &parameters, const Sites &middles, const CellShape &shape, const CellParts &parts);

  Sites nodes;
  std::vector<Real> weights; // of each node; those of a cell add up to 1
  std::vector<Real> areas;   // of each cell, in proportion
  std::vector<Index> starts{0};

  Index size() const { return length(areas); }
  Range nodes_of(Index cell) const { return {starts[cell], starts[cell + 1] - starts[cell]}; }
};

void require_few_nodes(Real count); // of all cells

Sites slice(const Sites &sites, Range range);

} // namespace h2::gp
