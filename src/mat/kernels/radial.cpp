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

// Columns evaluated together.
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
        largest_square(profile == Profile::gaussian ? -200 / factor : 200 / factor * (200 / factor))
  {
  }
};

// The part of a value that waits for the divider: from r^2 to r, or to 1 / r.
template <Profile profile>
HWY_INLINE Vector divide(const Constants<profile> &constants, Vector square)
{
  if constexpr (decays(profile)) square = hn::Min(square, hn::Set(tag, constants.largest_square));
  if constexpr (profile == Profile::gaussian) return square;
  else if constexpr (profile == Profile::inverse) {
    const auto coincide = hn::Eq(square, hn::Zero(tag));
    return hn::IfThenZeroElse(coincide,
                              hn::Div(hn::Set(tag, constants.factor), hn::Sqrt(hn::IfThenElse(coincide, hn::Set(tag, 1), square))));
  } else return hn::Sqrt(square);
}

// The rest of it. The series splits into even and odd powers, which halves the chain of dependent steps.
template <Profile profile>
HWY_INLINE Vector finish(const Constants<profile> &constants, Vector r)
{
  if constexpr (!decays(profile)) return r;
  // The Taylor series of 2^f, economized by Chebyshev polynomials on |f| <= 1/2: a relative error of 3e-16.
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
  const Vector factor = hn::Set(tag, constants.factor), rounder = hn::Set(tag, 0x1.8p52); // leaves the nearest integer in the low bits
  const Vector whole = hn::MulAdd(r, factor, rounder), f = hn::MulAdd(r, factor, hn::Sub(rounder, whole)), f2 = hn::Mul(f, f);
  Vector even = hn::Set(tag, series[10]), odd = hn::Set(tag, series[9]);
  H2_UNROLL for (int k = 8; k >= 0; k -= 2)
  {
    even = hn::MulAdd(even, f2, hn::Set(tag, series[k]));
    if (k > 0) odd = hn::MulAdd(odd, f2, hn::Set(tag, series[k - 1]));
  }
  const Vector power =
      hn::BitCast(tag, hn::Add(hn::BitCast(integers, hn::MulAdd(odd, f, even)), hn::ShiftLeft<52>(hn::BitCast(integers, whole))));
  const Real rate = -std::numbers::ln2 * constants.factor;
  if constexpr (profile == Profile::matern32) return hn::Mul(power, hn::MulAdd(r, hn::Set(tag, rate), hn::Set(tag, 1)));
  if constexpr (profile == Profile::matern52)
    return hn::Mul(power, hn::MulAdd(r, hn::MulAdd(r, hn::Set(tag, rate * rate / 3), hn::Set(tag, rate)), hn::Set(tag, 1)));
  return power;
}

// Grows, and is shared by the calls of one thread.
HWY_INLINE Real *workspace(Index size)
{
  static thread_local std::vector<Real> buffer;
  if (length(buffer) < size + lanes) buffer.resize(size + lanes);
  return buffer.data() + lanes - reinterpret_cast<std::uintptr_t>(buffer.data()) / sizeof(Real) % lanes;
}

// Evaluates a group of columns at a time. The divider works a whole group ahead of the polynomials, in the same loop, so
// that neither waits for the other. Calls begin(j), then use(i, values) for each vector of rows, then end(j). Past the
// last row or column, the last one repeats.
template <Profile profile, class Begin, class Use, class End>
HWY_INLINE void sweep(const Radial &function, PointsView rows, PointsView cols, Begin &&begin, Use &&use, End &&end)
{
  const Index dim = function.dim, m = round_up(rows.size, lanes);
  const Constants<profile> constants(function.rate);
  Real *x = workspace((dim + 2 * group) * m), *squares = x + dim * m, *divided = squares + group * m;
  for (Index k = 0; k < dim; ++k)
    for (Index i = 0; i < m; ++i) x[i + k * m] = rows[std::min(i, rows.size - 1)][k];

  const auto square_distances = [&](Index j) HWY_ATTR {
    for (Index k = 0; k < dim; k += 2) { // two axes a pass
      const bool two = k + 1 < dim;
      Group y0, y1;
      H2_EACH_COLUMN
      {
        const Real *y = cols[std::min(j + w, cols.size - 1)] + k;
        y0[w] = hn::Set(tag, y[0]), y1[w] = hn::Set(tag, y[two ? 1 : 0]);
      }
      for (Index i = 0; i < m; i += lanes) {
        const Vector x0 = hn::Load(tag, x + k * m + i), x1 = hn::Load(tag, x + (two ? k + 1 : k) * m + i);
        H2_EACH_COLUMN
        {
          Real *place = squares + group * i + w * lanes;
          const Vector d0 = hn::Sub(x0, y0[w]), d1 = hn::Sub(x1, y1[w]);
          const Vector sum = k > 0 ? hn::MulAdd(d0, d0, hn::Load(tag, place)) : hn::Mul(d0, d0);
          hn::Store(two ? hn::MulAdd(d1, d1, sum) : sum, tag, place);
        }
      }
    }
  };
  square_distances(0);
  for (Index i = 0; i < group * m; i += lanes) hn::Store(divide(constants, hn::Load(tag, squares + i)), tag, divided + i);
  for (Index j = 0; j < cols.size; j += group) {
    if (j + group < cols.size) square_distances(j + group);
    begin(j);
    for (Index i = 0; i < m; i += lanes) {
      Group values;
      H2_EACH_COLUMN
      {
        const Index place = group * i + w * lanes;
        const Vector r = hn::Load(tag, divided + place);
        hn::Store(divide(constants, hn::Load(tag, squares + place)), tag, divided + place);
        values[w] = finish(constants, r);
      }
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
      Real tail[group][lanes];
      H2_EACH_COLUMN hn::StoreU(values[w], tag, tail[w]);
      H2_UNROLL for (Index lane = 0; lane < lanes - 1; ++lane) if (i + lane < m) H2_EACH_COLUMN column[w][i + lane] = tail[w][lane];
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
