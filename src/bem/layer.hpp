// The record of each row and column of a boundary operator.
#pragma once

#include "kernels/panel_kernel.hpp"

#include <petsch2/panel.hpp>

#include <numbers>

namespace h2::bem {

inline constexpr Real inverse_four_pi = std::numbers::inv_pi / 4;

// The numbers that MATH2 carries with a point. The rule changes only within the sum of two reaches, so all far blocks come from one smooth
// function.
struct Record {
  Point centroid;
  Panel panel;
  Real reach = 0;
  Real tilt = 0; // the angle by which the rounding of its corners may have turned the panel

  // A row is the mean of the potential over its panel; or with a direction, that of the derivative along it.
  Point direction = {};
  Real own = 0; // is added in the column of the same panel

  [[nodiscard]] bool is_derivative() const { return direction != Point{}; }
};

inline constexpr PointFormat record_format{3, sizeof(Record) / sizeof(Real) - 3, true};

inline const Record &record_of(PointsView points, Index i)
{
  return *reinterpret_cast<const Record *>(points[i]);
}

// A place in a block.
struct Place {
  Index row, col;
};

} // namespace h2::bem
