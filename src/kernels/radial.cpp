#include "kernels/radial.hpp"

#include "core/simd_targets.hpp"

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

#if HWY_TARGET == HWY_AVX3

// The divider is slow, but works beside the multipliers, so they share the columns.
HWY_INLINE void take_roots(Group &v)
{
  H2_EACH_COLUMN v[w] = w % 2 == 0 ? hn::Sqrt(v[w]) : root_by_series<false>(v[w]);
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
HWY_INLINE void take_distances(const Constants<profile> &constants, Group &v)
{
  H2_UNROLL for (Vector &s : v) s = profile == Profile::distance ? hn::Sqrt(s) : hn::Min(s, splat(constants.largest_square));
  if constexpr (profile == Profile::inverse) H2_UNROLL for (Vector &s : v) s = hn::Mul(splat(constants.factor), inverse_root(s));
  else if constexpr (decays(profile) && profile != Profile::gaussian) take_roots(v);
}

template <Profile profile>
HWY_INLINE void take_values(const Constants<profile> &constants, const Group &r, Group &values)
{
  if constexpr (decays(profile)) take_powers(constants.factor, r, values);
  else H2_EACH_COLUMN values[w] = r[w];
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
  case Profile::gaussian: return task(ClosedForm<Profile::gaussian>{Constants<Profile::gaussian>(function.rate)});
  case Profile::exponential: return task(ClosedForm<Profile::exponential>{Constants<Profile::exponential>(function.rate)});
  case Profile::matern32: return task(ClosedForm<Profile::matern32>{Constants<Profile::matern32>(function.rate)});
  case Profile::matern52: return task(ClosedForm<Profile::matern52>{Constants<Profile::matern52>(function.rate)});
  case Profile::inverse: return task(ClosedForm<Profile::inverse>{Constants<Profile::inverse>(function.rate)});
  case Profile::distance: return task(ClosedForm<Profile::distance>{Constants<Profile::distance>(function.rate)});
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
