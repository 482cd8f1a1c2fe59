#include "kernels/radial.hpp"

#include "core/simd.hpp"
#include "core/simd_targets.hpp"

#include <numbers>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/radial.cpp"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace h2::radial::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

using Tag = hn::CappedTag<Real, simd::padding>;
using Vector = hn::Vec<Tag>;
constexpr Tag tag;
constexpr Index lanes = hn::MaxLanes(tag);

// Columns evaluated together, a step at a time, so that their chains of dependent operations overlap.
constexpr int group = 4;
using Group = Vector[group];
#define H2_EACH_COLUMN H2_UNROLL for (int w = 0; w < group; ++w)

constexpr bool decays(Profile profile)
{
  return profile != Profile::inverse && profile != Profile::distance;
}

// A decaying profile is a polynomial times 2^u, where u = factor r, or factor r^2 if Gaussian.
template <Profile profile>
struct Constants {
  Real factor, largest_square; // at which u = -200

  explicit Constants(Real rate)
      : factor(decays(profile) ? -std::numbers::log2e * (profile == Profile::gaussian ? rate * rate : rate) : 1 / rate),
        largest_square(!decays(profile)               ? std::numeric_limits<Real>::max()
                       : profile == Profile::gaussian ? -200 / factor
                                                      : 200 / factor * (200 / factor))
  {
  }
};

HWY_INLINE Vector splat(Real value)
{
  return hn::Set(tag, value);
}

#if HWY_TARGET == HWY_AVX3

// sqrt(s), or its inverse, and 0 for s = 0. With y the processor's 14-bit estimate of the inverse and e = 1 - s y^2, that is
// s y, or y, times the series of (1 - e)^{-1/2}.
template <bool inverse>
HWY_INLINE Vector root_by_series(Vector s)
{
  const Vector y{_mm512_maskz_rsqrt14_pd(hn::Ne(s, hn::Zero(tag)).raw, s.raw)}, g = hn::Mul(s, y), e = hn::NegMulAdd(g, y, splat(1));
  const Vector first = inverse ? y : g;
  return hn::MulAdd(hn::Mul(first, e), hn::MulAdd(hn::MulAdd(e, splat(5.0 / 16), splat(3.0 / 8)), e, splat(0.5)), first);
}

// The divider is slow, but works beside the multipliers, so they share the columns.
HWY_INLINE void take_roots(Group &v)
{
  H2_EACH_COLUMN v[w] = w % 2 == 0 ? hn::Sqrt(v[w]) : root_by_series<false>(v[w]);
}

HWY_INLINE void take_inverse_roots(Real factor, Group &v)
{
  H2_UNROLL for (Vector &s : v) s = hn::Mul(splat(factor), root_by_series<true>(s));
}

// 2^(factor r) = 2^n 2^(j / 16) (1 + f q(f)) with |f| <= 1/32, where q is a Chebyshev fit.
HWY_INLINE void take_powers(Real factor, const Group &r, Group &power)
{
  alignas(64) static constexpr Real table[] = {1.0,
                                               1.0442737824274138,
                                               1.0905077326652577,
                                               1.1387886347566916,
                                               1.189207115002721,
                                               1.241857812073484,
                                               1.2968395546510096,
                                               1.3542555469368927,
                                               1.4142135623730951,
                                               1.4768261459394993,
                                               1.5422108254079407,
                                               1.6104903319492543,
                                               1.681792830507429,
                                               1.7562521603732995,
                                               1.8340080864093424,
                                               1.9152065613971474};
  static constexpr Real series[] = {0.6931471805599457,  0.24022650695910086,   0.05550410865663938,
                                    0.00961812910652569, 0.0013333781575146277, 0.00015403756243985932};
  const Vector rounder = splat(0x1.8p48); // leaves the nearest sixteenth in the low bits
  Group whole, f, q;
  H2_EACH_COLUMN
  {
    const Vector shifted = hn::MulAdd(r[w], splat(factor), rounder);
    whole[w] = hn::Sub(shifted, rounder), f[w] = hn::MulSub(r[w], splat(factor), whole[w]), q[w] = splat(series[5]);
    power[w] = Vector{_mm512_permutex2var_pd(hn::Load(tag, table).raw, _mm512_castpd_si512(shifted.raw), hn::Load(tag, table + 8).raw)};
  }
  H2_UNROLL for (int k = 4; k >= 0; --k) H2_EACH_COLUMN q[w] = hn::MulAdd(q[w], f[w], splat(series[k]));
  H2_EACH_COLUMN power[w] = Vector{_mm512_maskz_scalef_pd(0xFF, hn::MulAdd(hn::Mul(power[w], f[w]), q[w], power[w]).raw, whole[w].raw)};
}

#else

HWY_INLINE void take_roots(Group &v)
{
  H2_UNROLL for (Vector &s : v) s = hn::Sqrt(s);
}

HWY_INLINE void take_inverse_roots(Real factor, Group &v)
{
  H2_UNROLL for (Vector &s : v)
  {
    const auto coincide = hn::Eq(s, hn::Zero(tag));
    s = hn::IfThenZeroElse(coincide, hn::Div(splat(factor), hn::Sqrt(hn::IfThenElse(coincide, splat(1), s))));
  }
}

// 2^(factor r) = 2^n 2^f with |f| <= 1/2. The series splits into even and odd powers, which halves the chain of steps.
HWY_INLINE void take_powers(Real factor, const Group &r, Group &power)
{
  // The Taylor series of 2^f, economized by Chebyshev polynomials: a relative error of 3e-16.
  static constexpr Real series[] = {1.0,
                                    0.69314718055995,
                                    0.24022650695910158,
                                    0.05550410866444768,
                                    0.009618129107587253,
                                    0.0013333558230170627,
                                    0.00015403530463727982,
                                    1.5252657257186041e-05,
                                    1.3215432534254118e-06,
                                    1.020869083593037e-07,
                                    7.074194562613105e-09};
  const hn::RebindToSigned<Tag> integers;
  const Vector rounder = splat(0x1.8p52); // leaves the nearest integer in the low bits
  H2_EACH_COLUMN
  {
    const Vector whole = hn::MulAdd(r[w], splat(factor), rounder), f = hn::MulAdd(r[w], splat(factor), hn::Sub(rounder, whole));
    const Vector f2 = hn::Mul(f, f);
    Vector even = splat(series[10]), odd = splat(series[9]);
    H2_UNROLL for (int k = 8; k >= 0; k -= 2)
    {
      even = hn::MulAdd(even, f2, splat(series[k]));
      if (k > 0) odd = hn::MulAdd(odd, f2, splat(series[k - 1]));
    }
    power[w] = hn::BitCast(tag, hn::Add(hn::BitCast(integers, hn::MulAdd(odd, f, even)), hn::ShiftLeft<52>(hn::BitCast(integers, whole))));
  }
}

#endif

// The first half of a value: from r^2 to r, or to 1 / r.
template <Profile profile>
HWY_INLINE void start(const Constants<profile> &constants, Group &v)
{
  H2_UNROLL for (Vector &s : v) s = profile == Profile::distance ? hn::Sqrt(s) : hn::Min(s, splat(constants.largest_square));
  if constexpr (profile == Profile::inverse) take_inverse_roots(constants.factor, v);
  else if constexpr (decays(profile) && profile != Profile::gaussian) take_roots(v);
}

template <Profile profile>
HWY_INLINE void finish(const Constants<profile> &constants, const Group &r, Group &values)
{
  if constexpr (decays(profile)) take_powers(constants.factor, r, values);
  else H2_EACH_COLUMN values[w] = r[w];
  const Real rate = -std::numbers::ln2 * constants.factor;
  if constexpr (profile == Profile::matern32) H2_EACH_COLUMN values[w] = hn::Mul(values[w], hn::MulAdd(r[w], splat(rate), splat(1)));
  if constexpr (profile == Profile::matern52)
    H2_EACH_COLUMN values[w] = hn::Mul(values[w], hn::MulAdd(r[w], hn::MulAdd(r[w], splat(rate * rate / 3), splat(rate)), splat(1)));
}

// Grows, and is shared by the calls of one thread.
HWY_INLINE Real *workspace(Index size)
{
  static thread_local std::vector<Real> buffer;
  if (length(buffer) < size + lanes) buffer.resize(size + lanes);
  return buffer.data() + lanes - reinterpret_cast<std::uintptr_t>(buffer.data()) / sizeof(Real) % lanes;
}

// Evaluates a group of columns at a time. The roots are taken a whole group ahead of the powers, in the same loop, so
// that neither waits for the other. Calls begin(j), then use(i, values) for each vector of rows, then end(j). Past the
// last row or column, the last one repeats.
template <Profile profile, class Begin, class Use, class End>
HWY_INLINE void sweep(const Radial &function, PointsView rows, PointsView cols, Begin &&begin, Use &&use, End &&end)
{
  const Index dim = function.dim, axes = std::max<Index>(dim, 2), m = round_up(rows.size, lanes), n = round_up(cols.size, group) + group;
  const Constants<profile> constants(function.rate);
  Real *x = workspace((axes + group) * m + axes * n), *ahead = x + axes * m, *y = ahead + group * m; // x and y hold axis after axis
  const auto transpose = [&](PointsView points, Index count, Real *to) HWY_ATTR {
    for (Index k = 0; k < dim; ++k, to += count) {
      for (Index i = 0; i < points.size; ++i) to[i] = points[i][k];
      std::fill(to + points.size, to + count, to[points.size - 1]);
    }
    if (dim < axes) std::fill_n(to, count, 0.0);
  };
  transpose(rows, m, x), transpose(cols, n, y);

  const auto begin_values = [&](Index i, Index j) HWY_ATTR {
    Group v;
    const Vector x0 = hn::Load(tag, x + i), x1 = hn::Load(tag, x + m + i);
    H2_EACH_COLUMN
    {
      const Vector d0 = hn::Sub(x0, splat(y[j + w])), d1 = hn::Sub(x1, splat(y[n + j + w]));
      v[w] = hn::MulAdd(d1, d1, hn::Mul(d0, d0));
    }
    for (Index k = 2; k < dim; ++k) H2_EACH_COLUMN
      {
        const Vector d = hn::Sub(hn::Load(tag, x + k * m + i), splat(y[k * n + j + w]));
        v[w] = hn::MulAdd(d, d, v[w]);
      }
    start(constants, v);
    H2_EACH_COLUMN hn::Store(v[w], tag, ahead + group * i + w * lanes);
  };
  for (Index i = 0; i < m; i += lanes) begin_values(i, 0);
  for (Index j = 0; j < cols.size; j += group) {
    begin(j);
    for (Index i = 0; i < m; i += lanes) {
      Group r, values;
      H2_EACH_COLUMN r[w] = hn::Load(tag, ahead + group * i + w * lanes);
      begin_values(i, j + group);
      finish(constants, r, values);
      use(i, values);
    }
    end(j);
  }
}

template <Profile profile>
struct Fill {
  static void run(const Radial &function, PointsView rows, PointsView cols, Real *block)
  {
    const Index m = rows.size;
    Real *column[group];
    const auto begin = [&](Index j) HWY_ATTR { H2_EACH_COLUMN column[w] = block + m * std::min(j + w, cols.size - 1); };
    const auto use = [&](Index i, const Group &values) HWY_ATTR {
      if (i + lanes <= m) {
        H2_EACH_COLUMN hn::StoreU(values[w], tag, column[w] + i);
        return;
      }
#if HWY_TARGET == HWY_AVX3
      H2_EACH_COLUMN hn::BlendedStore(values[w], hn::FirstN(tag, m - i), tag, column[w] + i);
#else
      Real tail[group][lanes];
      H2_EACH_COLUMN hn::StoreU(values[w], tag, tail[w]);
      H2_UNROLL for (Index lane = 0; lane < lanes - 1; ++lane) if (i + lane < m) H2_EACH_COLUMN column[w][i + lane] = tail[w][lane];
#endif
    };
    sweep<profile>(function, rows, cols, begin, use, [](Index) {});
  }
};

template <Profile profile>
struct Multiply {
  static void run(const Radial &function, PointsView rows, PointsView cols, BothWays vectors)
  {
    Group x_cols, sum;
    const auto begin = [&](Index j) HWY_ATTR {
      H2_EACH_COLUMN x_cols[w] = hn::Set(tag, j + w < cols.size ? vectors.x_cols[j + w] : 0), sum[w] = hn::Zero(tag);
    };
    const auto use = [&](Index i, const Group &values) HWY_ATTR {
      const Vector in = hn::LoadU(tag, vectors.x_rows + i);
      Vector out = hn::LoadU(tag, vectors.y_rows + i);
      H2_EACH_COLUMN out = hn::MulAdd(values[w], x_cols[w], out), sum[w] = hn::MulAdd(values[w], in, sum[w]);
      hn::StoreU(out, tag, vectors.y_rows + i);
    };
    const auto end = [&](Index j) HWY_ATTR {
      H2_EACH_COLUMN if (j + w < cols.size) vectors.y_cols[j + w] += hn::GetLane(hn::SumOfLanes(tag, sum[w]));
    };
    sweep<profile>(function, rows, cols, begin, use, end);
  }
};

#undef H2_EACH_COLUMN

template <template <Profile> class Task, class Output>
void run(const Radial &function, PointsView rows, PointsView cols, Output output)
{
  switch (function.profile) {
  case Profile::gaussian: return Task<Profile::gaussian>::run(function, rows, cols, output);
  case Profile::exponential: return Task<Profile::exponential>::run(function, rows, cols, output);
  case Profile::matern32: return Task<Profile::matern32>::run(function, rows, cols, output);
  case Profile::matern52: return Task<Profile::matern52>::run(function, rows, cols, output);
  case Profile::inverse: return Task<Profile::inverse>::run(function, rows, cols, output);
  case Profile::distance: return Task<Profile::distance>::run(function, rows, cols, output);
  }
}

void fill(const Radial &function, PointsView rows, PointsView cols, Real *block)
{
  run<Fill>(function, rows, cols, block);
}

void multiply(const Radial &function, PointsView rows, PointsView cols, const BothWays &vectors)
{
  run<Multiply>(function, rows, cols, vectors);
}

} // namespace h2::radial::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace h2 {
namespace radial {

HWY_EXPORT(fill);
HWY_EXPORT(multiply);

} // namespace radial

void fill_radial(const Radial &function, PointsView rows, PointsView cols, Real *block)
{
  using namespace radial;
  if (rows.size > 0 && cols.size > 0) HWY_DYNAMIC_DISPATCH(fill)(function, rows, cols, block);
}

void multiply_radial(const Radial &function, PointsView rows, PointsView cols, const BothWays &vectors)
{
  using namespace radial;
  if (rows.size > 0 && cols.size > 0) HWY_DYNAMIC_DISPATCH(multiply)(function, rows, cols, vectors);
}

} // namespace h2
#endif
