// The boxes that halvings of the root cube give. Those of one band are translates of each other.
#pragma once

#include "tree/cell.hpp"

namespace h2 {

class Lattice {
public:
  // The cube's corner and side have few digits, so that the corners of its boxes are exact.
  explicit Lattice(const Bounds &domain);

  Index dim() const { return length(low_); }
  Real low(Index axis) const { return low_[axis]; }
  Real side() const { return side_; }
  Real side(Index band, Index axis) const { return std::ldexp(side_, -static_cast<int>((band + dim() - 1 - axis) / dim())); }

  // The low end of the box of this side that holds a cell's points.
  Real corner(const Cell &cell, Index axis, Real box_side) const
  {
    const Real centre = cell.bounds.low(axis) + cell.bounds.side(axis) / 2;
    return low_[axis] + box_side * std::max(0.0, std::ceil((centre - low_[axis]) / box_side) - 1);
  }

  // Its multiples add exactly, up to a side away from the cube.
  Real quantum() const;

private:
  std::vector<Real> low_;
  Real side_ = 0;
};

} // namespace h2
