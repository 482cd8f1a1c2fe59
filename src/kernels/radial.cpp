#include "kernels/radial.hpp"

#include "core/simd_targets.hpp"
#include "kernels/power_series.hpp"

#include <numbers>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/radial.cpp"
#include <hwy/foreach_target.h>

#include "kernels/sweeps.hpp"

#include <hwy/contrib/math/math-inl.h>

HWY_BEFORE_NAMESPACE();
namespace h2::radial::HWY_NAMESPACE {
using namespace sweeps::HWY_NAMESPACE;

constexpr bool decays(Profile profile)
{
  return profile < Profile::inverse;
}

// The first is exact to rounding.
#if HWY_TARGET == HWY_AVX3
constexpr std::array all_series = {economized(1.0 / 32, 6), economized(1.0 / 32, 4), economized(1.0 / 32, 3)};
#else
constexpr std::array all_series = {economized(0.5, 10), economized(0.5, 8), economized(0.5, 6)};
#endif

// A decaying profile is a polynomial times 2^u, where u = factor r, or factor r^2 if Gaussian. A spline is a function of z^2 = factor r^2.
template <Profile profile>
struct Constants {
  Real factor, largest_square; // at which u = -200
  int choice;                  // among the series

  Constants(Real rate, Real slack)
      : factor(decays(profile)               ? -std::numbers::log2e * (profile == Profile::gaussian ? rate * rate : rate)
               : profile == Profile::inverse ? 1 / rate
                                             : rate * rate),
        largest_square(!decays(profile)               ? std::numeric_limits<Real>::max()
                       : profile == Profile::gaussian ? -200 / factor
                                                      : 200 / factor * (200 / factor)),
        choice(slack >= all_series[2].error   ? 2
               : slack >= all_series[1].error ? 1
                                              : 0)
  {
  }
};

#if HWY_TARGET == HWY_AVX3

// The divider is slow, but works beside the multipliers, so they share the columns.
HWY_INLINE void take_roots(Group &v)
{
  H2_EACH_COLUMN v[w] = w % 2 == 0 ? hn::Sqrt(v[w]) : root_by_series<false>(v[w]);
}

// 2^(factor r) = 2^n 2^(j / 16) (1 + f q(f)) with |f| <= 1/32.
template <int choice>
HWY_INLINE void take_powers(Real factor, const Group &r, Group &power)
{
  constexpr PowerSeries series = all_series[choice];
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
  const Vector rounder = splat(0x1.8p48); // leaves the nearest sixteenth in the low bits
  Group whole, f, q;
  H2_EACH_COLUMN
  {
    const Vector shifted = hn::MulAdd(r[w], splat(factor), rounder);
    whole[w] = hn::Sub(shifted, rounder), f[w] = hn::MulSub(r[w], splat(factor), whole[w]), q[w] = splat(series.q[series.terms - 1]);
    power[w] = Vector{_mm512_permutex2var_pd(hn::Load(tag, table).raw, _mm512_castpd_si512(shifted.raw), hn::Load(tag, table + 8).raw)};
  }
  H2_UNROLL for (int k = series.terms - 2; k >= 0; --k) H2_EACH_COLUMN q[w] = hn::MulAdd(q[w], f[w], splat(series.q[k]));
  H2_EACH_COLUMN power[w] = Vector{_mm512_maskz_scalef_pd(0xFF, hn::MulAdd(hn::Mul(power[w], f[w]), q[w], power[w]).raw, whole[w].raw)};
}

// log(2^n m) = n log 2 - log c + log(1 + x), where c is about the inverse of m, by its first four bits, and |x| = |c m - 1| < 1/32.
HWY_INLINE void take_logarithms(const Group &u, Group &values)
{
  constexpr int degree = 10;
  static constexpr auto inverses = [] {
    std::array<Real, 16> all{};
    for (int j = 0; j < 16; ++j) all.at(j) = 32.0 / (33 + 2 * j);
    return all;
  }();
  static constexpr auto logarithms = [] { // -log c = 2 artanh((1 - c) / (1 + c))
    std::array<Real, 16> all{};
    for (int j = 0; j < 16; ++j) {
      const long double c = inverses.at(j), t = (1 - c) / (1 + c);
      long double sum = 0;
      for (int k = 41; k > 0; k -= 2) sum = sum * t * t + 1.0L / k;
      all.at(j) = static_cast<Real>(2 * t * sum);
    }
    return all;
  }();
  Group x, q;
  H2_EACH_COLUMN
  {
    const Vector m{_mm512_maskz_getmant_pd(0xFF, u[w].raw, _MM_MANT_NORM_1_2, _MM_MANT_SIGN_zero)};
    const __m512i j = _mm512_maskz_srli_epi64(0xFF, _mm512_castpd_si512(m.raw), 48);
    const auto pick = [&](const Real *row)
                          HWY_ATTR { return Vector{_mm512_permutex2var_pd(hn::LoadU(tag, row).raw, j, hn::LoadU(tag, row + 8).raw)}; };
    x[w] = hn::MulSub(m, pick(inverses.data()), splat(1));
    values[w] = hn::MulAdd(Vector{_mm512_maskz_getexp_pd(0xFF, u[w].raw)}, splat(std::numbers::ln2), pick(logarithms.data()));
    q[w] = splat(-1.0 / degree);
  }
  H2_UNROLL for (int k = degree - 1; k > 0; --k) H2_EACH_COLUMN q[w] = hn::MulAdd(q[w], x[w], splat((k % 2 == 1 ? 1.0 : -1.0) / k));
  H2_EACH_COLUMN values[w] = hn::MulAdd(q[w], x[w], values[w]);
}

#else

HWY_INLINE void take_logarithms(const Group &u, Group &values)
{
  H2_EACH_COLUMN values[w] = hn::Log(tag, u[w]);
}

HWY_INLINE void take_roots(Group &v)
{
  H2_UNROLL for (Vector &s : v) s = hn::Sqrt(s);
}

// 2^(factor r) = 2^n (1 + f q(f)) with |f| <= 1/2. The series splits into even and odd powers, which halves the chain of steps.
template <int choice>
HWY_INLINE void take_powers(Real factor, const Group &r, Group &power)
{
  constexpr PowerSeries series = all_series[choice];
  const hn::RebindToSigned<Tag> integers;
  const Vector rounder = splat(0x1.8p52); // leaves the nearest integer in the low bits
  H2_EACH_COLUMN
  {
    const Vector whole = hn::MulAdd(r[w], splat(factor), rounder), f = hn::MulAdd(r[w], splat(factor), hn::Sub(rounder, whole));
    const Vector f2 = hn::Mul(f, f);
    Vector odd = splat(series.q[series.terms - 1]), even = splat(series.q[series.terms - 2]);
    H2_UNROLL for (int k = series.terms - 4; k >= 0; k -= 2)
    {
      odd = hn::MulAdd(odd, f2, splat(series.q[k + 1]));
      even = hn::MulAdd(even, f2, splat(series.q[k]));
    }
    const Vector near_one = hn::MulAdd(odd, f2, hn::MulAdd(even, f, splat(1)));
    power[w] = hn::BitCast(tag, hn::Add(hn::BitCast(integers, near_one), hn::ShiftLeft<52>(hn::BitCast(integers, whole))));
  }
}

#endif

// The first half of a value: from r^2 to r, to 1 / r, to z, or to z^2 for the thin plate.
template <Profile profile>
HWY_INLINE void take_distances(const Constants<profile> &constants, Group &v)
{
  H2_UNROLL for (Vector &s : v) s = profile == Profile::distance ? hn::Sqrt(s) : hn::Min(s, splat(constants.largest_square));
  if constexpr (profile == Profile::inverse) H2_UNROLL for (Vector &s : v) s = hn::Mul(splat(constants.factor), inverse_root(s));
  if constexpr (profile == Profile::cubic || profile == Profile::thin_plate) H2_EACH_COLUMN v[w] = hn::Mul(splat(constants.factor), v[w]);
  if constexpr ((decays(profile) && profile != Profile::gaussian) || profile == Profile::cubic) take_roots(v);
}

template <Profile profile>
HWY_INLINE void take_values(const Constants<profile> &constants, const Group &r, Group &values)
{
  if constexpr (profile == Profile::thin_plate) {
    Group positive;
    H2_EACH_COLUMN positive[w] = hn::Max(r[w], splat(std::numeric_limits<Real>::min()));
    take_logarithms(positive, values);
    H2_EACH_COLUMN values[w] = hn::Mul(values[w], hn::Mul(r[w], splat(0.5)));
  } else if constexpr (profile == Profile::cubic) H2_EACH_COLUMN values[w] = hn::Mul(hn::Mul(r[w], r[w]), r[w]);
  else if constexpr (!decays(profile)) H2_EACH_COLUMN values[w] = r[w];
  else if (constants.choice == 0) take_powers<0>(constants.factor, r, values);
  else if (constants.choice == 1) take_powers<1>(constants.factor, r, values);
  else take_powers<2>(constants.factor, r, values);
  const Real rate = -std::numbers::ln2 * constants.factor;
  if constexpr (profile == Profile::matern32) H2_EACH_COLUMN values[w] = hn::Mul(values[w], hn::MulAdd(r[w], splat(rate), splat(1)));
  if constexpr (profile == Profile::matern52)
    H2_EACH_COLUMN values[w] = hn::Mul(values[w], hn::MulAdd(r[w], hn::MulAdd(r[w], splat(rate * rate / 3), splat(rate)), splat(1)));
}

template <Profile profile>
struct ClosedForm {
  Constants<profile> constants;

  HWY_INLINE void start(Group &v) const { take_distances(constants, v); }
  HWY_INLINE void finish(const Group &r, Group &values) const { take_values(constants, r, values); }
};

template <class Task>
HWY_INLINE void with_profile(const Radial &function, Task &&task)
{
  switch (function.profile) {
  case Profile::gaussian: return task(ClosedForm<Profile::gaussian>{{function.rate, function.slack}});
  case Profile::exponential: return task(ClosedForm<Profile::exponential>{{function.rate, function.slack}});
  case Profile::matern32: return task(ClosedForm<Profile::matern32>{{function.rate, function.slack}});
  case Profile::matern52: return task(ClosedForm<Profile::matern52>{{function.rate, function.slack}});
  case Profile::inverse: return task(ClosedForm<Profile::inverse>{{function.rate, function.slack}});
  case Profile::cubic: return task(ClosedForm<Profile::cubic>{{function.rate, function.slack}});
  case Profile::thin_plate: return task(ClosedForm<Profile::thin_plate>{{function.rate, function.slack}});
  case Profile::distance: return task(ClosedForm<Profile::distance>{{function.rate, function.slack}});
  }
}

void fill(const Radial &function, PointsView rows, PointsView cols, Real *block)
{
  with_profile(function, [&](auto form) HWY_ATTR { fill_by(RadialSweep{form, function.dim}, rows, cols, block); });
}

void multiply(const Radial &function, PointsView rows, PointsView cols, const BothWays &vectors)
{
  with_profile(function, [&](auto form) HWY_ATTR { multiply_by(RadialSweep{form, function.dim}, rows, cols, vectors); });
}

void evaluate(const Radial &function, Real *values, Index count)
{
  with_profile(function, [&](auto form) HWY_ATTR { evaluate_by(form, values, count); });
}

// Backwards, since the entries overwrite the distances after their own.
void waves(Real length, Real *values, Index count)
{
  using std::numbers::pi;
  for (Index end = count; end > 0; end -= lanes) {
    const Index first = std::max<Index>(0, end - lanes);
    Real distances[lanes] = {}, real[lanes], imaginary[lanes];
    std::copy(values + first, values + end, distances);
    const Vector r = hn::LoadU(tag, distances), phase = hn::Div(r, splat(length)), turns = hn::Round(hn::Mul(phase, splat(1 / (2 * pi))));
    constexpr Real rest_of_turn = 2.4492935982947064e-16; // 2 pi less its nearest double
    const Vector angle = hn::NegMulAdd(turns, splat(rest_of_turn), hn::NegMulAdd(turns, splat(2 * pi), phase));
    const Vector size = hn::Mul(inverse_root(hn::Mul(r, r)), splat(1 / (4 * pi)));
    hn::StoreU(hn::Mul(size, hn::Cos(tag, angle)), tag, real), hn::StoreU(hn::Mul(size, hn::Sin(tag, angle)), tag, imaginary);
    for (Index i = first; i < end; ++i) values[2 * i] = real[i - first], values[2 * i + 1] = imaginary[i - first];
  }
}

} // namespace h2::radial::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace h2 {
namespace radial {

HWY_EXPORT(fill);
HWY_EXPORT(multiply);
HWY_EXPORT(evaluate);
HWY_EXPORT(waves);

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

void evaluate_radial(const Radial &function, Real *values, Index count)
{
  using namespace radial;
  HWY_DYNAMIC_DISPATCH(evaluate)(function, values, count);
}

void spread_waves(Real length, Real *values, Index count)
{
  using namespace radial;
  HWY_DYNAMIC_DISPATCH(waves)(length, values, count);
}

} // namespace h2
#endif
