#include "pc/points/lanes.hpp"

#include "core/simd_targets.hpp"

#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "pc/points/lanes.cpp"
#include <hwy/foreach_target.h>

#include "core/simd_vectors.hpp"

#define H2_EACH(i) H2_UNROLL for (int i = 0; i < tile; ++i) // NOLINT(bugprone-macro-parentheses): a name

HWY_BEFORE_NAMESPACE();
namespace h2::lanes::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;
using simd::HWY_NAMESPACE::keys_of;
using simd::HWY_NAMESPACE::place_in;
using simd::HWY_NAMESPACE::tag;
using simd::HWY_NAMESPACE::Vector;

constexpr Index step = simd::HWY_NAMESPACE::lanes, tile_values = tile * tile * count;

HWY_INLINE Vector load(const Real *from, Index i)
{
  return hn::LoadU(tag, from + i * count);
}

HWY_INLINE void store(Vector value, Real *to, Index i)
{
  hn::StoreU(value, tag, to + i * count);
}

void square_distances(const Real *coordinates, Index dim, Index size, Real *matrix)
{
  for (Index row = 0; row < size; row += tile)
    for (Index col = 0; col <= row; col += tile, matrix += tile_values)
      for (Index lane = 0; lane < count; lane += step) {
        Vector sum[tile][tile];
        H2_UNROLL for (auto &line : sum) H2_UNROLL for (Vector &value : line) value = hn::Zero(tag);
        for (const Real *x = coordinates + lane; x < coordinates + dim * size * count; x += size * count) H2_EACH(i) H2_EACH(j)
          {
            const Vector d = hn::Sub(load(x, row + i), load(x, col + j));
            sum[i][j] = hn::MulAdd(d, d, sum[i][j]);
          }
        H2_EACH(i) H2_EACH(j) store(sum[i][j], matrix + lane, tile * i + j);
      }
}

HWY_INLINE Real *tiles_of_row(Real *matrix, Index row)
{
  return matrix + row * (row + 1) / 2 * tile_values;
}

// Cholesky, with the inverses of the pivots' roots on the diagonal. Returns the last pivot, or 0 if any was lost to rounding.
HWY_INLINE Vector factor(Real *matrix, const Real *nuggets, Index tiles)
{
  Vector pivot = hn::Zero(tag);
  auto is_sound = hn::Eq(pivot, pivot);
  for (Index row = 0; row < tiles; ++row) {
    Real *own = tiles_of_row(matrix, row);
    for (Index col = 0; col <= row; ++col) {
      const Real *a = own, *b = tiles_of_row(matrix, col);
      Real *result = own + col * tile_values;
      Vector sum[tile][tile];
      H2_EACH(i) H2_EACH(j) sum[i][j] = load(result, tile * i + j);
      for (; a < result; a += tile_values, b += tile_values)
        H2_EACH(p) H2_EACH(i) H2_EACH(j) sum[i][j] = hn::NegMulAdd(load(a, tile * i + p), load(b, tile * j + p), sum[i][j]);
      H2_EACH(j)
      {
        Vector inverse = load(b, tile * j + j);
        if (col == row) {
          pivot = hn::Add(sum[j][j], load(nuggets, tile * row + j));
          is_sound = hn::And(is_sound, hn::Gt(pivot, hn::Mul(hn::Abs(inverse), hn::Set(tag, 1e-11))));
          inverse = hn::Div(hn::Set(tag, 1), hn::Sqrt(hn::IfThenElse(is_sound, pivot, hn::Set(tag, 1))));
          inverse = hn::IfThenElseZero(is_sound, inverse);
        }
        H2_EACH(i) store(sum[i][j] = hn::Mul(sum[i][j], inverse), result, tile * i + j);
        if (col == row) store(inverse, result, tile * j + j);
        H2_EACH(next)
        if (next > j) H2_UNROLL for (auto &line : sum) line[next] = hn::NegMulAdd(line[j], load(b, tile * next + j), line[next]);
      }
    }
  }
  return hn::IfThenElseZero(is_sound, pivot);
}

void condition_last(Real *matrix, const Real *nuggets, Index size, Real *variances, Real *weights)
{
  count_flops(static_cast<Real>(count * size * size * (size + 3)) / 3);
  for (Index lane = 0; lane < count; lane += step) {
    store(factor(matrix + lane, nuggets + lane, size / tile), variances + lane, 0);
    Real *w = weights + lane; // solves L^T w = a multiple of the last unit vector
    for (Index i = 0; i < size; ++i) store(hn::Zero(tag), w, i);
    for (Index row = size / tile - 1; row >= 0; --row) {
      const Real *first = tiles_of_row(matrix + lane, row), *diagonal = first + row * tile_values;
      Vector own[tile];
      H2_EACH(turn)
      {
        const int i = tile - 1 - turn;
        own[i] = load(w, tile * row + i);
        H2_EACH(p) if (p > i) own[i] = hn::NegMulAdd(load(diagonal, tile * p + i), own[p], own[i]);
        own[i] = tile * row + i + 1 == size ? hn::Set(tag, 1) : hn::Mul(own[i], load(diagonal, tile * i + i));
        store(own[i], w, tile * row + i);
      }
      for (Index col = 0; col < row; ++col, first += tile_values) H2_EACH(j)
        {
          Vector sum = load(w, tile * col + j);
          H2_EACH(i) sum = hn::NegMulAdd(load(first, tile * i + j), own[i], sum);
          store(sum, w, tile * col + j);
        }
    }
  }
}

// `space` holds the keys of the squared distances. A few guesses bracket the radius, so that little is left to sort.
Index choose_nearest(const Candidates &candidates, const Real *x, Real priority, Index wanted, Real &square, Real *space, int *places)
{
  constexpr Index guesses = 10, spare = 3;
  const Index size = candidates.size;
  for (Index i = 0; i < size; i += step) {
    Vector sum = hn::Zero(tag);
    for (Index k = 0; k < candidates.dim; ++k) {
      const Vector d = hn::Sub(hn::LoadU(tag, candidates.axes + k * size + i), hn::Set(tag, x[k]));
      sum = hn::MulAdd(d, d, sum);
    }
    const auto comes_first = hn::Gt(hn::LoadU(tag, candidates.priorities + i), hn::Set(tag, priority));
    hn::StoreU(hn::IfThenElse(comes_first, keys_of(sum, i), hn::Set(tag, infinity)), tag, space + i);
  }
  Real low = 0, high = infinity;
  for (Index guess = 0; guess < guesses; ++guess) {
    Index within = 0;
    for (Index i = 0; i < size; i += step) within += hn::CountTrue(tag, hn::Lt(hn::LoadU(tag, space + i), hn::Set(tag, square)));
    (within < wanted ? low : high) = square;
    if (within >= wanted && within <= wanted + spare) break;
    square *= static_cast<Real>(wanted + 2) / static_cast<Real>(within + 1);
    if (square <= low || square >= high) square = (low + high) / 2;
    if (high < 1.02 * low) break; // equal distances
  }
  Index found = 0;
  for (Index i = 0; i < size; i += step) {
    const Vector keys = hn::LoadU(tag, space + i);
    found += static_cast<Index>(hn::CompressStore(keys, hn::Lt(keys, hn::Set(tag, high)), tag, space + found));
  }
  if (found > wanted + 4 * spare) {
    std::nth_element(space, space + wanted, space + found);
    square = space[wanted];
    found = wanted;
  }
  hn::StoreU(hn::Zero(tag), tag, space + found);
  for (; found > wanted; --found) {
    Vector largest = hn::Zero(tag);
    for (Index j = 0; j < found; j += step) largest = hn::Max(largest, hn::LoadU(tag, space + j));
    largest = hn::MaxOfLanes(tag, largest);
    const Vector last = hn::Set(tag, space[found - 1]);
    for (Index j = 0; j < found; j += step) {
      const Vector keys = hn::LoadU(tag, space + j);
      const Vector kept = hn::IfThenElse(hn::Eq(keys, largest), last, keys);
      hn::StoreU(hn::IfThenElseZero(hn::Lt(hn::Iota(tag, j + 1), hn::Set(tag, static_cast<Real>(found))), kept), tag, space + j);
    }
  }
  for (Index j = 0; j < found; ++j) places[j] = static_cast<int>(place_in(space[j]));
  if (high == infinity) square = found > 0 ? *std::max_element(space, space + found) : square;
  return found;
}

// A slot may stand twice in a term, but only its last weight is not 0.
void apply_terms(const Terms &terms, const Real *x, Real *y)
{
  constexpr Index ahead = 512, line = 16; // weights or slots
  const Index size = terms.size;
  for (Index i = 0; i < terms.count; ++i) {
    const float *weights = terms.weights + i * size;
    const std::uint32_t *slots = terms.slots + i * size;
    for (Index j = 0; j < size; j += line) __builtin_prefetch(weights + ahead + j), __builtin_prefetch(slots + ahead + j);
    Real sums[tile] = {};
    for (Index j = 0; j < size; j += tile) H2_EACH(w) sums[w] += weights[j + w] * x[slots[j + w]];
    const Real sum = terms.precisions[i] * ((sums[0] + sums[1]) + (sums[2] + sums[3]));
    for (Index j = 0; j < size; j += tile) {
      Real updated[tile];
      H2_EACH(w) updated[w] = y[slots[j + w]] + sum * weights[j + w];
      H2_EACH(w) y[slots[j + w]] = updated[w];
    }
  }
}

} // namespace h2::lanes::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace h2::lanes {

HWY_EXPORT(square_distances);
void square_distances(const Real *coordinates, Index dim, Index size, Real *matrix)
{
  HWY_DYNAMIC_DISPATCH(square_distances)(coordinates, dim, size, matrix);
}

HWY_EXPORT(condition_last);
void condition_last(Real *matrix, const Real *nuggets, Index size, Real *variances, Real *weights)
{
  HWY_DYNAMIC_DISPATCH(condition_last)(matrix, nuggets, size, variances, weights);
}

HWY_EXPORT(choose_nearest);
Index choose_nearest(const Candidates &candidates, const Real *x, Real priority, Index wanted, Real &square, Real *space, int *places)
{
  return HWY_DYNAMIC_DISPATCH(choose_nearest)(candidates, x, priority, wanted, square, space, places);
}

HWY_EXPORT(apply_terms);
void apply_terms(const Terms &terms, const Real *x, Real *y)
{
  HWY_DYNAMIC_DISPATCH(apply_terms)(terms, x, y);
}

} // namespace h2::lanes
#endif
