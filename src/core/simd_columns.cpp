// Loops that pass once along the columns of a matrix.
#include "core/simd.hpp"
#include "core/simd_targets.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/simd_columns.cpp"
#include <hwy/foreach_target.h>

#include "core/simd_vectors.hpp"

HWY_BEFORE_NAMESPACE();
namespace h2::simd::HWY_NAMESPACE {

// Calls tile(height, i) for tiles of up to six vectors that cover padded columns.
template <class Tile>
HWY_INLINE void for_each_tile(Index rows, Tile &&tile)
{
  Index i = 0;
  for (; i + 5 * lanes < rows; i += 6 * lanes) tile(std::integral_constant<int, 6>(), i);
  switch ((rows - i + lanes - 1) / lanes) {
  case 5: return tile(std::integral_constant<int, 5>(), i);
  case 4: return tile(std::integral_constant<int, 4>(), i);
  case 3: return tile(std::integral_constant<int, 3>(), i);
  case 2: return tile(std::integral_constant<int, 2>(), i);
  case 1: return tile(std::integral_constant<int, 1>(), i);
  default: return;
  }
}

void reflect_rows(RealView Y, const Real *v, const Real *next, Real *along)
{
  for_each_tile(Y.rows, [=](auto height, Index i) HWY_ATTR {
    constexpr int count = decltype(height)::value;
    Vector before[count], after[count];
    H2_UNROLL for (int h = 0; h < count; ++h) before[h] = hn::LoadU(tag, along + i + h * lanes), after[h] = hn::Zero(tag);
    for (Index j = 0; j < Y.cols; ++j) {
      const Vector factor = hn::Set(tag, v[j]), next_factor = hn::Set(tag, next[j]);
      Real *column = Y.column(j) + i;
      H2_UNROLL for (int h = 0; h < count; ++h)
      {
        const Vector value = hn::NegMulAdd(before[h], factor, hn::LoadU(tag, column + h * lanes));
        hn::StoreU(value, tag, column + h * lanes);
        after[h] = hn::MulAdd(value, next_factor, after[h]);
      }
    }
    H2_UNROLL for (int h = 0; h < count; ++h) hn::StoreU(after[h], tag, along + i + h * lanes);
  });
}

void square_rows(ConstRealView Y, Real *norms)
{
  for (Index i = 0; i < Y.rows; i += lanes) {
    Vector sum = hn::Zero(tag);
    for (Index j = 0; j < Y.cols; ++j) {
      const Vector value = hn::LoadU(tag, Y.column(j) + i);
      sum = hn::MulAdd(value, value, sum);
    }
    hn::StoreU(sum, tag, norms + i);
  }
}

void scale_rows(const Real *factors, RealView Y)
{
  along_column(Y.rows, [=](auto, auto load, auto store) HWY_ATTR {
    const auto factor = load(factors);
    for (Index j = 0; j < Y.cols; ++j) store(hn::Mul(factor, load(Y.column(j))), Y.column(j));
  });
}

void copy(ConstRealView from, RealView to)
{
  for (Index j = 0; j < to.cols; ++j)
    along_column(to.rows, [=](auto, auto load, auto store) HWY_ATTR { store(load(from.column(j)), to.column(j)); });
}

void widen(const float *HWY_RESTRICT from, Index count, Real *HWY_RESTRICT to)
{
  for (Index i = 0; i < count; ++i) to[i] = from[i];
}

void add(Real alpha, ConstRealView from, RealView to)
{
  for (Index j = 0; j < to.cols; ++j)
    along_column(to.rows, [=](auto d, auto load, auto store)
                              HWY_ATTR { store(hn::MulAdd(hn::Set(d, alpha), load(from.column(j)), load(to.column(j))), to.column(j)); });
}

void gather(std::span<const Range> ranges, Index width, const Real *from, Real *packed)
{
  for (const Range &range : ranges) {
    const Real *run = from + width * range.first;
    along_column(width * range.size, [=](auto, auto load, auto store) HWY_ATTR { store(load(run), packed); });
    packed += width * range.size;
  }
}

void scatter_add(std::span<const Range> ranges, Index width, const Real *packed, Real *to)
{
  for (const Range &range : ranges) {
    Real *run = to + width * range.first;
    along_column(width * range.size, [=](auto, auto load, auto store) HWY_ATTR { store(hn::Add(load(run), load(packed)), run); });
    packed += width * range.size;
  }
}

// In tiles of 4 x 4, the last of which overlap their predecessors.
void transpose(ConstRealView from, RealView to)
{
#if HWY_TARGET == HWY_AVX3 || HWY_TARGET == HWY_AVX2
  const hn::FixedTag<Real, 4> d;
  if (to.rows >= 4 && to.cols >= 4) {
    constexpr Index band = 64; // rows of `to`, so that the lines of both matrices are used up while in the cache
    for (Index first = 0; first < to.rows; first += band)
      for (Index col = 0; col < to.cols; col += 4)
        for (Index row = first, j = std::min(col, to.cols - 4); row < std::min(first + band, to.rows); row += 4) {
          const Index i = std::min(row, to.rows - 4);
          const auto a = hn::LoadU(d, &from(j, i)), b = hn::LoadU(d, &from(j, i + 1));
          const auto c = hn::LoadU(d, &from(j, i + 2)), e = hn::LoadU(d, &from(j, i + 3));
          const auto even = hn::InterleaveLower(d, a, b), odd = hn::InterleaveUpper(d, a, b);
          const auto next_even = hn::InterleaveLower(d, c, e), next_odd = hn::InterleaveUpper(d, c, e);
          hn::StoreU(hn::ConcatLowerLower(d, next_even, even), d, &to(i, j));
          hn::StoreU(hn::ConcatLowerLower(d, next_odd, odd), d, &to(i, j + 1));
          hn::StoreU(hn::ConcatUpperUpper(d, next_even, even), d, &to(i, j + 2));
          hn::StoreU(hn::ConcatUpperUpper(d, next_odd, odd), d, &to(i, j + 3));
        }
    return;
  }
#endif
  for (Index j = 0; j < to.cols; ++j)
    for (Index i = 0; i < to.rows; ++i) to(i, j) = from(j, i);
}

void fold(ConstRealView X, const Real *weights, Index first, RealView Y)
{
  for (Index j = 0, target = first % Y.cols; j < X.cols; ++j, target = target + 1 < Y.cols ? target + 1 : 0) {
    const Real *from = X.column(j), weight = weights[j];
    Real *to = Y.column(target);
    along_column(X.rows, [=](auto d, auto load, auto store) HWY_ATTR { store(hn::MulAdd(hn::Set(d, weight), load(from), load(to)), to); });
  }
}

} // namespace h2::simd::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace h2::simd {

HWY_EXPORT(reflect_rows);
void reflect_rows(RealView Y, const Real *v, const Real *next, Real *along)
{
  HWY_DYNAMIC_DISPATCH(reflect_rows)(Y, v, next, along);
}

HWY_EXPORT(square_rows);
void square_rows(ConstRealView Y, Real *norms)
{
  HWY_DYNAMIC_DISPATCH(square_rows)(Y, norms);
}

HWY_EXPORT(scale_rows);
void scale_rows(const Real *factors, RealView Y)
{
  HWY_DYNAMIC_DISPATCH(scale_rows)(factors, Y);
}

HWY_EXPORT(copy);
void copy(ConstRealView from, RealView to)
{
  HWY_DYNAMIC_DISPATCH(copy)(from, to);
}

HWY_EXPORT(widen);
void widen(const float *from, Index count, Real *to)
{
  HWY_DYNAMIC_DISPATCH(widen)(from, count, to);
}

HWY_EXPORT(add);
void add(Real alpha, ConstRealView from, RealView to)
{
  HWY_DYNAMIC_DISPATCH(add)(alpha, from, to);
}

HWY_EXPORT(gather);
void gather(std::span<const Range> ranges, Index width, const Real *from, Real *packed)
{
  HWY_DYNAMIC_DISPATCH(gather)(ranges, width, from, packed);
}

HWY_EXPORT(scatter_add);
void scatter_add(std::span<const Range> ranges, Index width, const Real *packed, Real *to)
{
  HWY_DYNAMIC_DISPATCH(scatter_add)(ranges, width, packed, to);
}

HWY_EXPORT(transpose);
void transpose(ConstRealView from, RealView to)
{
  HWY_DYNAMIC_DISPATCH(transpose)(from, to);
}

HWY_EXPORT(fold);
void fold(ConstRealView X, const Real *weights, Index first, RealView Y)
{
  HWY_DYNAMIC_DISPATCH(fold)(X, weights, first, Y);
}

} // namespace h2::simd
#endif
