// The vectorized steps of the local problems of single points. Several problems of one size lie side by side, one in each lane.
#pragma once

#include "core/simd.hpp"

namespace h2::lanes {

constexpr Index count = simd::padding;

// A problem's size is a multiple of this. Its lower triangle is held in square tiles, row after row.
constexpr Index tile = 4;

constexpr Index values_for(Index size)
{
  return size * (size + tile) / 2 * count;
}

// The coordinates come by axis, then by point, then by lane.
void square_distances(const Real *coordinates, Index dim, Index size, Real *matrix);

// Adds the nuggets to the diagonal, and factors. Gives the variance of the last point given the others, or else 0; and the weights of
// its difference from their prediction.
void condition_last(Real *matrix, const Real *nuggets, Index size, Real *variances, Real *weights);

// Some points, with an array for each coordinate. All arrays are padded.
struct Candidates {
  const Real *axes, *priorities;
  Index dim, size;
};

// Writes the places of the `wanted` candidates that are nearest to x among those of a higher priority, and returns how many there are.
// `square` brings a guess of their largest squared distance, and takes back a better one. `space` and `places` have room for all, and for
// `count` more.
Index choose_nearest(const Candidates &candidates, const Real *x, Real priority, Index wanted, Real &square, Real *space, int *places);

// Some points' terms, each with `size` weights and the slots that they belong to.
struct Terms {
  Index count, size;
  const Real *precisions;
  const float *weights;
  const std::uint32_t *slots;
};

// y += precision w w^T x for each.
void apply_terms(const Terms &terms, const Real *x, Real *y);

} // namespace h2::lanes
