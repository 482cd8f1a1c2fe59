#include "core/simd.hpp"
#include "core/simd_targets.hpp"

#include <array>
#include <cmath>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/simd.cpp"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace h2::simd::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

using Tag = hn::CappedTag<Real, padding>;
using Vector = hn::Vec<Tag>;
constexpr Tag tag;
constexpr Index lanes = hn::MaxLanes(tag);

HWY_INLINE Real total(Vector v)
{
  return hn::GetLane(hn::SumOfLanes(tag, v));
}

struct Product {
  Real alpha;
  ConstRealView A;
  const Real *b;
  Index p_step, j_step;
  bool accumulate;
  RealView C;
};

// A tile of C in registers. The last vector of a column overlaps its predecessor instead of passing the end.
template <int Height, int Width, class D>
HWY_INLINE void gemm_tile(D d, const Product &g, Index i, Index j)
{
  constexpr Index step = hn::MaxLanes(D());
  Index row[Height];
  hn::Vec<D> sum[Height][Width];
  H2_UNROLL for (int h = 0; h < Height; ++h)
  {
    row[h] = h + 1 < Height ? i + h * step : std::min(i + h * step, g.C.rows - step);
    H2_UNROLL for (int w = 0; w < Width; ++w) sum[h][w] = hn::Zero(d);
  }
  const Real *a = g.A.data, *b = g.b + j * g.j_step;
  const Index a_step = g.A.stride, p_step = g.p_step, j_step = g.j_step;
  for (Index p = g.A.cols; p > 0; --p, a += a_step, b += p_step) {
    hn::Vec<D> column[Height];
    H2_UNROLL for (int h = 0; h < Height; ++h) column[h] = hn::LoadU(d, a + row[h]);
    H2_UNROLL for (int w = 0; w < Width; ++w)
    {
      const auto factor = hn::Set(d, b[w * j_step]);
      H2_UNROLL for (int h = 0; h < Height; ++h) sum[h][w] = hn::MulAdd(column[h], factor, sum[h][w]);
    }
  }
  const auto alpha = hn::Set(d, g.alpha);
  const RealView C = g.C;
  const bool accumulate = g.accumulate;
  H2_UNROLL for (int w = 0; w < Width; ++w)
  {
    Real *c = C.column(j + w);
    H2_UNROLL for (int h = 0; h < Height; ++h) sum[h][w] =
        hn::MulAdd(alpha, sum[h][w], accumulate ? hn::LoadU(d, c + row[h]) : hn::Zero(d));
    H2_UNROLL for (int h = 0; h < Height; ++h) hn::StoreU(sum[h][w], d, c + row[h]);
  }
}

template <int Height, class D>
HWY_NOINLINE void gemm_rows(D d, const Product &g, Index i)
{
  Index j = 0;
  for (; j + 4 <= g.C.cols; j += 4) gemm_tile<Height, 4>(d, g, i, j);
  switch (g.C.cols - j) {
  case 3: return gemm_tile<Height, 3>(d, g, i, j);
  case 2: return gemm_tile<Height, 2>(d, g, i, j);
  case 1: return gemm_tile<Height, 1>(d, g, i, j);
  default: return;
  }
}

template <int Lanes>
void gemm_with(const Product &g)
{
  if constexpr (Lanes > 1)
    if (g.C.rows < Lanes) return gemm_with<Lanes / 2>(g);
  const hn::CappedTag<Real, Lanes> d;
  // A last tile of one vector would overlap rows that are already summed, so four vectors split as two and two.
  for (Index i = 0, left = (g.C.rows + Lanes - 1) / Lanes; left > 0;) {
    const Index height = left == 4 ? 2 : std::min<Index>(left, 3);
    if (height == 3) gemm_rows<3>(d, g, i);
    else if (height == 2) gemm_rows<2>(d, g, i);
    else gemm_rows<1>(d, g, i);
    i += height * Lanes, left -= height;
  }
}

void gemm(Real alpha, ConstRealView A, const Real *b, Index p_step, Index j_step, bool accumulate, RealView C)
{
  gemm_with<lanes>({alpha, A, b, p_step, j_step, accumulate, C});
}

template <int Width>
HWY_INLINE void dots_of(Real alpha, ConstRealView A, const Real *x, Real *y)
{
  Vector sum[Width];
  H2_UNROLL for (int w = 0; w < Width; ++w) sum[w] = hn::Zero(tag);
  const auto accumulate = [&](Index i, Vector factor) HWY_ATTR {
    H2_UNROLL for (int w = 0; w < Width; ++w) sum[w] = hn::MulAdd(hn::LoadU(tag, A.column(w) + i), factor, sum[w]);
  };
  Index i = 0;
  for (; i + lanes <= A.rows; i += lanes) accumulate(i, hn::LoadU(tag, x + i));
  if (const Index last = A.rows - lanes; i < A.rows)
    accumulate(last, hn::IfThenZeroElse(hn::FirstN(tag, i - last), hn::LoadU(tag, x + last)));
  H2_UNROLL for (int w = 0; w < Width; ++w) y[w] += alpha * total(sum[w]);
}

void dots(Real alpha, ConstRealView A, const Real *x, Real *y)
{
  if (A.rows < lanes) return gemm(alpha, {x, 1, A.rows}, A.data, 1, A.stride, true, {y, 1, A.cols});
  Index j = 0;
  for (; j + 4 <= A.cols; j += 4) dots_of<4>(alpha, A.columns(j, 4), x, y + j);
  for (; j < A.cols; ++j) dots_of<1>(alpha, A.columns(j, 1), x, y + j);
}

template <int Width>
HWY_INLINE void both_ways_of(ConstRealView A, const Real *x_cols, const Real *x_rows, Real *y_rows, Real *y_cols)
{
  constexpr Index ahead = 512; // doubles; the columns are too short for the hardware's prefetcher
  Vector sum[Width], factor[Width];
  H2_UNROLL for (int w = 0; w < Width; ++w) sum[w] = hn::Zero(tag), factor[w] = hn::Set(tag, x_cols[w]);
  const Real *next = A.data + ahead;
  for (Index i = 0; i < A.rows; i += lanes, next += Width * lanes) {
    H2_UNROLL for (Index line = 0; line < Width * lanes; line += 8) __builtin_prefetch(next + line);
    const Vector x = hn::LoadU(tag, x_rows + i);
    Vector y = hn::LoadU(tag, y_rows + i);
    H2_UNROLL for (int w = 0; w < Width; ++w)
    {
      const Vector entries = hn::LoadU(tag, A.column(w) + i);
      y = hn::MulAdd(entries, factor[w], y);
      sum[w] = hn::MulAdd(entries, x, sum[w]);
    }
    hn::StoreU(y, tag, y_rows + i);
  }
  H2_UNROLL for (int w = 0; w < Width; ++w) y_cols[w] += total(sum[w]);
}

void multiply_both_ways(ConstRealView A, const Real *x_cols, const Real *x_rows, Real *y_rows, Real *y_cols)
{
  Index j = 0;
  for (; j + 4 <= A.cols; j += 4) both_ways_of<4>(A.columns(j, 4), x_cols + j, x_rows, y_rows, y_cols + j);
  for (; j < A.cols; ++j) both_ways_of<1>(A.columns(j, 1), x_cols + j, x_rows, y_rows, y_cols + j);
}

template <int Width>
HWY_INLINE void low_rank_of(Real factor, const float *left, const float *right, Index n, const Real *x, Real *y)
{
  constexpr Index ahead = 1024;
  const hn::Rebind<float, Tag> narrow;
  Vector sum[Width];
  H2_UNROLL for (int w = 0; w < Width; ++w) sum[w] = hn::Zero(tag);
  for (Index i = 0; i < n; i += lanes) {
    __builtin_prefetch(right + ahead + Width * i);
    const Vector in = hn::LoadU(tag, x + i);
    H2_UNROLL for (int w = 0; w < Width; ++w) sum[w] = hn::MulAdd(hn::PromoteTo(tag, hn::LoadU(narrow, right + w * n + i)), in, sum[w]);
  }
  H2_UNROLL for (int w = 0; w < Width; ++w) sum[w] = hn::Mul(hn::SumOfLanes(tag, sum[w]), hn::Set(tag, factor));
  for (Index i = 0; i < n; i += lanes) {
    Vector out = hn::LoadU(tag, y + i);
    H2_UNROLL for (int w = 0; w < Width; ++w) out = hn::MulAdd(hn::PromoteTo(tag, hn::LoadU(narrow, left + w * n + i)), sum[w], out);
    hn::StoreU(out, tag, y + i);
  }
}

void low_rank_add(Real factor, BasicView<const float> left, BasicView<const float> right, const Real *x, Real *y)
{
  Index j = 0;
  for (; j + 4 <= left.cols; j += 4) low_rank_of<4>(factor, left.column(j), right.column(j), left.stride, x, y);
  for (; j < left.cols; ++j) low_rank_of<1>(factor, left.column(j), right.column(j), left.stride, x, y);
}

template <int Height>
HWY_INLINE void reflect_tile(Real *y, Index stride, Index cols, const Real *v, Real *norms)
{
  Vector along[Height], norm[Height];
  H2_UNROLL for (int h = 0; h < Height; ++h) along[h] = norm[h] = hn::Zero(tag);
  for (Index j = 0; j < cols; ++j) {
    const Vector factor = hn::Set(tag, v[j]);
    H2_UNROLL for (int h = 0; h < Height; ++h) along[h] = hn::MulAdd(hn::LoadU(tag, y + j * stride + h * lanes), factor, along[h]);
  }
  for (Index j = 0; j < cols; ++j) {
    const Vector factor = hn::Set(tag, v[j]);
    H2_UNROLL for (int h = 0; h < Height; ++h)
    {
      Real *place = y + j * stride + h * lanes;
      const Vector value = hn::NegMulAdd(along[h], factor, hn::LoadU(tag, place));
      hn::StoreU(value, tag, place);
      if (j > 0) norm[h] = hn::MulAdd(value, value, norm[h]);
    }
  }
  H2_UNROLL for (int h = 0; h < Height; ++h) hn::StoreU(norm[h], tag, norms + h * lanes);
}

void reflect_rows(RealView Y, const Real *v, Real *norms)
{
  Index i = 0;
  for (; i + 5 * lanes < Y.rows; i += 6 * lanes) reflect_tile<6>(Y.data + i, Y.stride, Y.cols, v, norms + i);
  switch ((Y.rows - i + lanes - 1) / lanes) {
  case 5: return reflect_tile<5>(Y.data + i, Y.stride, Y.cols, v, norms + i);
  case 4: return reflect_tile<4>(Y.data + i, Y.stride, Y.cols, v, norms + i);
  case 3: return reflect_tile<3>(Y.data + i, Y.stride, Y.cols, v, norms + i);
  case 2: return reflect_tile<2>(Y.data + i, Y.stride, Y.cols, v, norms + i);
  case 1: return reflect_tile<1>(Y.data + i, Y.stride, Y.cols, v, norms + i);
  default: return;
  }
}

void fold(ConstRealView X, const Real *weights, Index first, RealView Y)
{
  for (Index j = 0, target = first % Y.cols; j < X.cols; ++j, target = target + 1 < Y.cols ? target + 1 : 0) {
    const Real *HWY_RESTRICT from = X.column(j);
    Real *HWY_RESTRICT to = Y.column(target);
    const Real weight = weights[j];
    for (Index i = 0; i < X.rows; ++i) to[i] += weight * from[i];
  }
}

constexpr Index panel = 4;
using Triangle = std::array<std::array<Real, panel>, panel>;

// The four columns x_w = x + w * step become (x_w - sum_{p < w} t[w][p] x_p) t[w][w].
HWY_INLINE void substitute(const Triangle &t, Real *x, Index step, Index rows)
{
  const auto sweep = [&](auto d, Index i) HWY_ATTR {
    hn::Vec<decltype(d)> v[panel];
    H2_UNROLL for (int w = 0; w < panel; ++w)
    {
      v[w] = hn::LoadU(d, x + w * step + i);
      H2_UNROLL for (int p = 0; p < w; ++p) v[w] = hn::NegMulAdd(hn::Set(d, t[w][p]), v[p], v[w]);
      v[w] = hn::Mul(v[w], hn::Set(d, t[w][w]));
      hn::StoreU(v[w], d, x + w * step + i);
    }
  };
  Index i = 0;
  for (; i + lanes <= rows; i += lanes) sweep(tag, i);
  for (; i < rows; ++i) sweep(hn::CappedTag<Real, 1>(), i);
}

// Left-looking, a panel at a time.
bool cholesky(RealView A)
{
  const Index n = A.rows;
  for (Index j = 0; j < n; j += panel) {
    const Index width = std::min(panel, n - j);
    const RealView D = A.block(j, j, width, width);
    for (Index w = 1; w < width; ++w) std::fill_n(D.column(w), w, 0.0);
    if (j > 0) gemm(-1, A.block(j, 0, n - j, j), &A(j, 0), A.stride, 1, true, A.block(j, j, n - j, width));
    Triangle t{};
    for (Index w = 0; w < width; ++w)
      for (Index c = 0; c <= w; ++c) {
        Real value = D(w, c);
        for (Index p = 0; p < c; ++p) value -= t[w][p] * t[c][p];
        if (c < w) D(w, c) = t[w][c] = value * t[c][c];
        else if (value > 0) D(w, w) = std::sqrt(value), t[w][w] = 1 / D(w, w);
        else return false;
      }
    if (j + panel < n) substitute(t, &A(j + panel, j), A.stride, n - j - panel);
  }
  return true;
}

void solve_lower_from_right(ConstRealView L, RealView X)
{
  const Index n = L.rows;
  for (Index end = n; end > 0;) {
    const Index width = end >= panel ? panel : 1, j = end - width;
    if (end < n) gemm(-1, X.columns(end, n - end), &L(end, j), 1, L.stride, true, X.columns(j, width));
    if (width == panel) {
      Triangle t{};
      for (Index w = 0; w < panel; ++w) {
        for (Index p = 0; p < w; ++p) t[w][p] = L(end - 1 - p, end - 1 - w);
        t[w][w] = 1 / L(end - 1 - w, end - 1 - w);
      }
      substitute(t, X.column(end - 1), -X.stride, X.rows);
    } else {
      const Real inverse = 1 / L(j, j);
      for (Index i = 0; i < X.rows; ++i) X(i, j) *= inverse;
    }
    end = j;
  }
}

} // namespace h2::simd::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace h2::simd {

HWY_EXPORT(gemm);
void gemm(Real alpha, ConstRealView A, const Real *b, Index p_step, Index j_step, bool accumulate, RealView C)
{
  HWY_DYNAMIC_DISPATCH(gemm)(alpha, A, b, p_step, j_step, accumulate, C);
}

HWY_EXPORT(dots);
void dots(Real alpha, ConstRealView A, const Real *x, Real *y)
{
  HWY_DYNAMIC_DISPATCH(dots)(alpha, A, x, y);
}

HWY_EXPORT(multiply_both_ways);
void multiply_both_ways(ConstRealView A, const Real *x_cols, const Real *x_rows, Real *y_rows, Real *y_cols)
{
  HWY_DYNAMIC_DISPATCH(multiply_both_ways)(A, x_cols, x_rows, y_rows, y_cols);
}

HWY_EXPORT(low_rank_add);
void low_rank_add(Real factor, BasicView<const float> left, BasicView<const float> right, const Real *x, Real *y)
{
  HWY_DYNAMIC_DISPATCH(low_rank_add)(factor, left, right, x, y);
}

HWY_EXPORT(reflect_rows);
void reflect_rows(RealView Y, const Real *v, Real *norms)
{
  HWY_DYNAMIC_DISPATCH(reflect_rows)(Y, v, norms);
}

HWY_EXPORT(fold);
void fold(ConstRealView X, const Real *weights, Index first, RealView Y)
{
  HWY_DYNAMIC_DISPATCH(fold)(X, weights, first, Y);
}

HWY_EXPORT(cholesky);
bool cholesky(RealView A)
{
  return HWY_DYNAMIC_DISPATCH(cholesky)(A);
}

HWY_EXPORT(solve_lower_from_right);
void solve_lower_from_right(ConstRealView L, RealView X)
{
  HWY_DYNAMIC_DISPATCH(solve_lower_from_right)(L, X);
}

} // namespace h2::simd
#endif
