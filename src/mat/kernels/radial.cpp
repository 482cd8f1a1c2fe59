#include "mat/kernels/radial.hpp"

#include "core/simd.hpp"
#include "core/simd_targets.hpp"

#include <numbers>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "mat/kernels/radial.cpp"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace h2::radial::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

using Tag = hn::CappedTag<Real, simd::padding>;
using Vector = hn::Vec<Tag>;
constexpr Tag tag;
constexpr Index lanes = hn::MaxLanes(tag);

// Columns evaluated together, step by step, so that the latencies of their polynomials overlap.
constexpr int group = 4;
using Group = Vector[group];
#define H2_EACH_COLUMN H2_UNROLL for (int w = 0; w < group; ++w)

// u = 2^u, for -200 <= u <= 0.
HWY_INLINE void power_of_two(Group &u)
{
  // The Taylor series of 2^f, economized by Chebyshev polynomials on |f| <= 1/2: a relative error of 3e-16.
  static constexpr Real series[] = {7.074194562613105e-09,
                                    1.020869083593037e-07,
                                    1.3215432534254118e-06,
                                    1.5252657257186041e-05,
                                    0.00015403530463727982,
                                    0.0013333558230170627,
                                    0.009618129107587253,
                                    0.05550410866444768,
                                    0.24022650695910158,
                                    0.69314718055995,
                                    1.0};
  const hn::RebindToSigned<Tag> integers;
  const Vector rounder = hn::Set(tag, 0x1.8p52); // adding it leaves the nearest integer in the low bits
  Group whole, sum;
  H2_EACH_COLUMN whole[w] = hn::Add(u[w], rounder);
  H2_EACH_COLUMN u[w] = hn::Sub(u[w], hn::Sub(whole[w], rounder)), sum[w] = hn::Set(tag, series[0]);
  H2_UNROLL for (int k = 1; k <= 10; ++k)
  {
    const Vector coefficient = hn::Set(tag, series[k]);
    H2_EACH_COLUMN sum[w] = hn::MulAdd(sum[w], u[w], coefficient);
    asm volatile(""); // keeps the compiler from finishing one column before it starts the next
  }
  H2_EACH_COLUMN u[w] = hn::BitCast(tag, hn::Add(hn::BitCast(integers, sum[w]), hn::ShiftLeft<52>(hn::BitCast(integers, whole[w]))));
}

template <Profile profile>
Real factor_for(Real rate)
{
  if (profile == Profile::inverse) return 1 / rate;
  return -std::numbers::log2e * (profile == Profile::gaussian ? rate * rate : rate);
}

// The part of a value that waits for the divider: from r^2 to r, or to 1 / r.
template <Profile profile>
HWY_INLINE Vector divide(Vector square)
{
  if constexpr (profile == Profile::gaussian) return square;
  else if constexpr (profile == Profile::inverse) {
    const auto coincide = hn::Eq(square, hn::Zero(tag));
    const Vector one = hn::Set(tag, 1);
    return hn::IfThenZeroElse(coincide, hn::Div(one, hn::Sqrt(hn::IfThenElse(coincide, one, square))));
  } else return hn::Sqrt(square);
}

// The rest of it.
template <Profile profile>
HWY_INLINE void finish(Vector factor, Group &v)
{
  if constexpr (profile != Profile::distance) H2_EACH_COLUMN v[w] = hn::Mul(v[w], factor);
  if constexpr (profile != Profile::distance && profile != Profile::inverse) {
    constexpr Real ln2 = std::numbers::ln2;
    Group polynomial;
    H2_EACH_COLUMN
    {
      v[w] = hn::Max(v[w], hn::Set(tag, -200));
      const Vector slope =
          profile == Profile::matern52 ? hn::MulAdd(v[w], hn::Set(tag, ln2 * ln2 / 3), hn::Set(tag, -ln2)) : hn::Set(tag, -ln2);
      polynomial[w] = hn::MulAdd(v[w], slope, hn::Set(tag, 1));
    }
    power_of_two(v);
    if constexpr (profile == Profile::matern32 || profile == Profile::matern52) H2_EACH_COLUMN v[w] = hn::Mul(v[w], polynomial[w]);
  }
}

// The rows' coordinates, a vector of each axis after another, padded with the last point.
HWY_INLINE const Real *by_axis(PointsView rows, Index dim)
{
  static thread_local std::vector<Real> buffer;
  const Index padded = round_up(rows.size, lanes);
  if (length(buffer) < (padded + lanes) * dim) buffer.resize((padded + lanes) * dim);
  Real *next = buffer.data();
  for (Index i = 0; i < padded; i += lanes)
    for (Index k = 0; k < dim; ++k)
      for (Index lane = 0; lane < lanes; ++lane) *next++ = rows[std::min(i + lane, rows.size - 1)][k];
  return buffer.data();
}

// Calls use(i, values) for each vector of rows, with the columns from j on; past the last column, it repeats.
template <Profile profile, class Use>
HWY_INLINE void sweep(const Radial &function, const Real *x, Index rows, PointsView cols, Index j, Use &&use)
{
  const Index dim = function.dim;
  const Vector factor = hn::Set(tag, factor_for<profile>(function.rate));
  const Real *y[group];
  H2_EACH_COLUMN y[w] = cols[std::min(j + w, cols.size - 1)];
  const auto start = [&](Group &v) HWY_ATTR {
    Vector coordinate = hn::LoadU(tag, x);
    H2_EACH_COLUMN v[w] = hn::Sub(coordinate, hn::Set(tag, y[w][0])), v[w] = hn::Mul(v[w], v[w]);
    for (Index k = 1; k < dim; ++k) {
      coordinate = hn::LoadU(tag, x + k * lanes);
      H2_EACH_COLUMN
      {
        const Vector difference = hn::Sub(coordinate, hn::Set(tag, y[w][k]));
        v[w] = hn::MulAdd(difference, difference, v[w]);
      }
    }
    H2_EACH_COLUMN v[w] = divide<profile>(v[w]);
    x += dim * lanes;
  };
  // The divider starts on the next rows while the polynomials of these run.
  Group next;
  start(next);
  for (Index i = 0; i < rows; i += lanes) {
    Group values;
    H2_EACH_COLUMN values[w] = next[w];
    if (i + lanes < rows) start(next);
    finish<profile>(factor, values);
    use(i, values);
  }
}

template <Profile profile>
struct Fill {
  static void run(const Radial &function, PointsView rows, PointsView cols, Real *block)
  {
    const Real *x = by_axis(rows, function.dim);
    const Index m = rows.size;
    for (Index j = 0; j < cols.size; j += group) {
      Real *column[group];
      H2_EACH_COLUMN column[w] = block + m * std::min(j + w, cols.size - 1);
      sweep<profile>(function, x, m, cols, j, [&](Index i, const Group &values) HWY_ATTR {
        if (i + lanes <= m) {
          H2_EACH_COLUMN hn::StoreU(values[w], tag, column[w] + i);
          return;
        }
        Real tail[group][lanes];
        H2_EACH_COLUMN hn::StoreU(values[w], tag, tail[w]);
        H2_UNROLL for (Index lane = 0; lane < lanes - 1; ++lane) if (i + lane < m) H2_EACH_COLUMN column[w][i + lane] = tail[w][lane];
      });
    }
  }
};

template <Profile profile>
struct Multiply {
  static void run(const Radial &function, PointsView rows, PointsView cols, BothWays vectors)
  {
    const Real *x = by_axis(rows, function.dim);
    for (Index j = 0; j < cols.size; j += group) {
      const Index present = std::min<Index>(group, cols.size - j);
      Real x_cols[group];
      Group sum;
      H2_EACH_COLUMN x_cols[w] = w < present ? vectors.x_cols[j + w] : 0, sum[w] = hn::Zero(tag);
      sweep<profile>(function, x, rows.size, cols, j, [&](Index i, const Group &values) HWY_ATTR {
        const Vector in = hn::LoadU(tag, vectors.x_rows + i);
        Vector out = hn::LoadU(tag, vectors.y_rows + i);
        H2_EACH_COLUMN out = hn::MulAdd(values[w], hn::Set(tag, x_cols[w]), out), sum[w] = hn::MulAdd(values[w], in, sum[w]);
        hn::StoreU(out, tag, vectors.y_rows + i);
      });
      H2_EACH_COLUMN if (w < present) vectors.y_cols[j + w] += hn::GetLane(hn::SumOfLanes(tag, sum[w]));
    }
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
  if (rows.size > 0) HWY_DYNAMIC_DISPATCH(fill)(function, rows, cols, block);
}

void multiply_radial(const Radial &function, PointsView rows, PointsView cols, const BothWays &vectors)
{
  using namespace radial;
  if (rows.size > 0) HWY_DYNAMIC_DISPATCH(multiply)(function, rows, cols, vectors);
}

} // namespace h2
#endif
