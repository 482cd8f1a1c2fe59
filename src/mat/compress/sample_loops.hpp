// The vectorized passes over points that order an outline and draw samples from it. All arrays are padded.
#pragma once

#include "core/points.hpp"
#include "core/simd.hpp"

namespace h2::sampling {

// Coordinate k of point i is axes[k * stride + i].
struct Axes {
  const Real *values;
  Index dim, size, stride;
};

// Point `chosen` joins an outline at `place`: the others' squared gaps to the outline shrink, and `nearest` follows them. Returns the point
// with the largest gap times weight. A point in the outline has no weight.
Index extend_outline(const Axes &points, Index chosen, Index place, const Real *weights, Real *gaps, Real *nearest);

// Next to a singularity the error of a basis falls steeply with distance. A kernel that is smooth throughout has no such scale.
struct Merit {
  Real softening;      // of a squared distance
  Real nearest_square; // of any source, softened
  bool is_steep;

  Real closeness(Real square) const { return std::pow(nearest_square / square, is_steep ? 4 : 1); }
};

// The softened squared distances from a box, and need times focus times closeness.
void rate(const Axes &points, const Real *need, Real focus, const Bounds &box, const Merit &merit, Real *squares, Real *merits);

// The merit that `count` points reach, to a quarter of an octave.
Real reached_by(std::span<const Real> merits, Index count);

// Lists the points that reach `threshold`, or whose spacing is over `angle` times their distance. Returns how many.
Index list_wanted(const Real *merits, const Real *spacing, const Real *squares, Index size, Real threshold, Real angle, Index *places);

// The place of the least of some squares, or `none` if all are infinite.
Index place_of_least(const Real *squares, Index size);

} // namespace h2::sampling
