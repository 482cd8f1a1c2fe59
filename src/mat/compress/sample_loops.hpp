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

// The point `chosen` joins an outline at `place`: the others' squared gaps to the outline shrink, and `nearest` follows them. Returns the
// one with the largest gap times weight. The padding has no weight.
Index extend_outline(const Axes &points, const Real *chosen, Index place, const Real *weights, Real *gaps, Real *nearest);

// Next to a singularity the error of a basis falls steeply with distance. A kernel that is smooth throughout has no such scale.
struct Merit {
  Real softening;      // of a squared distance
  Real nearest_square; // of any source, softened
  bool is_steep;

  Real closeness(Real square) const { return std::pow(nearest_square / square, is_steep ? 4 : 1); }
};

// Of some points, as a box sees them.
struct Ratings {
  Real *squares; // their softened squared distances
  Real *merits;  // need times focus times closeness
  Real *holes;   // the squared angles under which their spacings appear
};

void rate(const Axes &points, const Real *need, const Real *spacing, Real focus, const Bounds &box, const Merit &merit, Ratings ratings);

// What `count` of some positive values reach, rounded down to a quarter of an octave.
Real reached_by(std::span<const Real> merits, Index count);

// Lists the points that reach this merit or this hole. Returns how many.
Index list_wanted(Ratings ratings, Index size, Real merit, Real hole, Index *places);

// The place of the least of some squares, or `none` if all are infinite.
Index place_of_least(const Real *squares, Index size);

} // namespace h2::sampling
