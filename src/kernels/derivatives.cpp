// The vectorized evaluation of Derivatives.
#include "kernels/derivatives.hpp"

#include "core/simd_targets.hpp"
#include "kernels/power_series.hpp"

#include <bit>
#include <numbers>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/derivatives.cpp"
#include <hwy/foreach_target.h>

#include "kernels/lookup.hpp"
#include "kernels/profile_steps.hpp"

HWY_BEFORE_NAMESPACE();
namespace h2::derivatives::HWY_NAMESPACE {
using namespace lookup::HWY_NAMESPACE;
using namespace profile_steps::HWY_NAMESPACE;

// Whether some points have a weight other than 0, and whether some have a direction.
struct Terms {
  bool weights = false, directions = false;
};

// Each kind of function replaces r^2 by what its values start from, may keep a factor that they have in common, and then gives f, g1 or g2.
struct Inverse {
  Real factor;

  HWY_INLINE void start(Group &v, Group & /*common*/) const { H2_EACH_COLUMN v[w] = inverse_root(v[w]); }

  template <int order>
  HWY_INLINE void finish(const Group &inverse, const Group & /*common*/, Group &values) const
  {
    constexpr std::array<Real, 3> multiples = {1, -1, 3};
    H2_EACH_COLUMN values[w] = hn::Mul(inverse[w], splat(multiples[order] * factor));
    for (int k = 0; k < order; ++k) H2_EACH_COLUMN values[w] = hn::Mul(values[w], hn::Mul(inverse[w], inverse[w]));
  }
};

// One exponential or logarithm serves all three.
template <Profile profile>
struct ClosedForms {
  Constants<profile> constants;
  Real rate;

  explicit ClosedForms(const Radial &radial) : constants(radial.rate, 0), rate(radial.rate) {}

  // v becomes z for a Matern kernel, r^2 for the Gaussian, and z^2 for the thin plate.
  HWY_INLINE void start(Group &v, Group &common) const
  {
    Group squares;
    H2_EACH_COLUMN squares[w] = v[w];
    take_distances(constants, v);
    if constexpr (decays(profile)) {
      take_powers<0>(constants.factor, v, common);
      H2_EACH_COLUMN common[w] = hn::IfThenElseZero(hn::Lt(squares[w], splat(constants.largest_square)), common[w]);
      if constexpr (profile != Profile::gaussian) H2_EACH_COLUMN v[w] = hn::Mul(v[w], splat(rate));
    } else {
      H2_EACH_COLUMN squares[w] = hn::Max(v[w], splat(std::numeric_limits<Real>::min()));
      take_logarithms(squares, common);
    }
  }

  template <int order>
  HWY_INLINE void finish(const Group &v, const Group &common, Group &values) const
  {
    H2_EACH_COLUMN values[w] = in_lengths<order>(v[w], common[w]);
    const Real unit = order == 1 ? rate * rate : rate * rate * rate * rate;
    if constexpr (order > 0) H2_EACH_COLUMN values[w] = hn::IfThenZeroElse(hn::Eq(v[w], hn::Zero(tag)), hn::Mul(values[w], splat(unit)));
  }

  // (d / z dz)^order of the profile.
  template <int order>
  static HWY_INLINE Vector in_lengths(Vector v, Vector common)
  {
    constexpr Real nearest = 1e-80, third = 1.0 / 3; // no quotient overflows
    if constexpr (profile == Profile::gaussian) return hn::Mul(common, splat(order == 0 ? 1 : order == 1 ? -2 : 4));
    else if constexpr (profile == Profile::matern52) {
      if constexpr (order == 0) return hn::Mul(common, hn::MulAdd(v, hn::MulAdd(v, splat(third), splat(1)), splat(1)));
      else return hn::Mul(common, order == 1 ? hn::MulAdd(v, splat(-third), splat(-third)) : splat(third));
    } else if constexpr (order == 2) return hn::Div(profile == Profile::matern32 ? common : splat(2), hn::Max(v, splat(nearest)));
    else if constexpr (profile == Profile::matern32) return order == 0 ? hn::MulAdd(v, common, common) : hn::Neg(common);
    else return order == 0 ? hn::Mul(common, hn::Mul(v, splat(0.5))) : hn::Add(common, splat(1));
  }
};

struct Tables {
  std::array<Lookup, 3> lookups;

  HWY_INLINE void start(Group &v, Group & /*common*/) const { lookups[0].start(v); } // all have one unit

  template <int order>
  HWY_INLINE void finish(const Group &u, const Group & /*common*/, Group &values)
  {
    lookups[order].finish(u, values);
  }
};

template <class Task>
HWY_INLINE void with_function(const Derivatives &function, Index part, Task &&task)
{
  const auto &[f, g1, g2] = function.tables;
  if (function.inverse != 0) return task(Inverse{function.inverse});
  switch (const Radial &radial = function.radial; radial.profile) {
  case Profile::gaussian: return task(ClosedForms<Profile::gaussian>(radial));
  case Profile::matern32: return task(ClosedForms<Profile::matern32>(radial));
  case Profile::matern52: return task(ClosedForms<Profile::matern52>(radial));
  case Profile::thin_plate: return task(ClosedForms<Profile::thin_plate>(radial));
  default: return task(Tables{{Lookup(f, part), Lookup(g1, part), Lookup(g2, part)}});
  }
}

// Writes `count` values for each coordinate in turn, then for the weight, and then for each component of the direction.
Terms lay_out_records(PointsView points, Index dim, Index count, Real *to)
{
  lay_out_axes(points, dim, count, to);
  Terms terms;
  for (Index k = dim; k <= 2 * dim; ++k) {
    Real *values = to + k * count;
    for (Index i = 0; i < points.size; ++i) values[i] = points.ids[i] != none ? points[i][k] : k == dim ? 1 : 0;
    std::fill(values + points.size, values + count, values[points.size - 1]);
    (k == dim ? terms.weights : terms.directions) |= std::any_of(values, values + count, [](Real value) { return value != 0; });
  }
  return terms;
}

template <class Function>
struct EntrySweep {
  Function function;
  Index dim;

  template <class Begin, class Use, class End>
  HWY_INLINE void operator()(PointsView rows, PointsView cols, Begin &&begin, Use &&use, End &&end)
  {
    const Index m = round_up(rows.size, lanes), n = round_up(cols.size, group);
    Real *x = workspace((2 * dim + 1) * (m + n)), *y = x + (2 * dim + 1) * m;
    const Terms down = lay_out_records(rows, dim, m, x), across = lay_out_records(cols, dim, n, y);
    const Real *c = x + dim * m, *a = c + m, *e = y + dim * n, *b = e + n;
    const bool both = down.directions && across.directions;
    for (Index j = 0; j < cols.size; j += group) {
      begin(j);
      for (Index i = 0; i < m; i += lanes) {
        Group r, common, ad, bd, factor, g, values;
        H2_EACH_COLUMN r[w] = ad[w] = bd[w] = factor[w] = hn::Zero(tag);
        for (Index k = 0; k < dim; ++k) {
          const Vector xk = hn::Load(tag, x + k * m + i), ak = hn::Load(tag, a + k * m + i);
          Group d;
          H2_EACH_COLUMN d[w] = hn::Sub(xk, splat(y[k * n + j + w])), r[w] = hn::MulAdd(d[w], d[w], r[w]);
          if (down.directions) H2_EACH_COLUMN ad[w] = hn::MulAdd(ak, d[w], ad[w]);
          if (across.directions) H2_EACH_COLUMN bd[w] = hn::MulAdd(splat(b[k * n + j + w]), d[w], bd[w]);
          if (both) H2_EACH_COLUMN factor[w] = hn::NegMulAdd(ak, splat(b[k * n + j + w]), factor[w]);
        }
        const Vector weight = hn::Load(tag, c + i);
        function.start(r, common);
        function.template finish<1>(r, common, g);
        H2_EACH_COLUMN values[w] = hn::Mul(g[w], hn::MulAdd(splat(e[j + w]), ad[w], hn::NegMulAdd(weight, bd[w], factor[w])));
        if (down.weights && across.weights) {
          function.template finish<0>(r, common, g);
          H2_EACH_COLUMN values[w] = hn::MulAdd(hn::Mul(weight, splat(e[j + w])), g[w], values[w]);
        }
        if (both) {
          function.template finish<2>(r, common, g);
          H2_EACH_COLUMN values[w] = hn::NegMulAdd(hn::Mul(ad[w], bd[w]), g[w], values[w]);
        }
        use(i, values);
      }
      end(j);
    }
  }
};

constexpr Index axes = most_multiplied_dimensions;

// The distinct places of consecutive points, each with four sums: a charge and a dipole, or a potential and its gradient.
struct Nodes {
  static constexpr Index batch = std::max<Index>(lanes, group);
  static Index room(Index points) { return (2 * axes + 2) * round_up(points, batch); }

  Real *space;
  Index stride, count = 0;
  Terms terms{};

  Real *axis(Index k) const { return space + k * stride; }
  Real *sums(Index k) const { return axis(axes + k); }
  Real *ends() const { return axis(2 * axes + 1); } // of each node's points
};

// A point's weight, and then its direction.
template <Index dim>
HWY_INLINE const Real *factors_of(PointsView points, Index i)
{
  static constexpr std::array<Real, dim + 1> plain = {1};
  return points.ids[i] != none ? points[i] + dim : plain.data();
}

// With `has_sums`, the sums are the charges and dipoles of x. A tile has few columns for each of a gradient's rows, so that this takes
// as long as the fields unless it is one pass with no loop over the axes.
template <Index dim, bool has_sums>
HWY_INLINE Nodes nodes_of(PointsView points, const Real *x, Real *space)
{
  Nodes nodes{space, round_up(points.size, Nodes::batch)};
  const auto bits = [](Real value) { return std::bit_cast<std::uint64_t>(value); };
  std::uint64_t weights = 0, directions = 0;
  for (Index i = 0; i < points.size; ++nodes.count) {
    std::array<Real, axes> place{};
    std::array<Real, axes + 1> sums{};
    H2_UNROLL for (Index k = 0; k < dim; ++k) place[k] = points[i][k];
    for (std::uint64_t moved = 0; moved == 0;) {
      const Real *factors = factors_of<dim>(points, i);
      H2_UNROLL for (Index k = 0; k <= dim; ++k)(k == 0 ? weights : directions) |= bits(factors[k]);
      if constexpr (has_sums) H2_UNROLL for (Index k = 0; k <= dim; ++k) sums[k] += factors[k] * x[i];
      if (++i == points.size) break;
      H2_UNROLL for (Index k = 0; k < dim; ++k) moved |= bits(points[i][k]) ^ bits(place[k]);
    }
    H2_UNROLL for (Index k = 0; k < axes; ++k) nodes.axis(k)[nodes.count] = place[k];
    if constexpr (has_sums) H2_UNROLL for (Index k = 0; k <= axes; ++k) nodes.sums(k)[nodes.count] = sums[k];
    else nodes.ends()[nodes.count] = static_cast<Real>(i);
  }
  nodes.terms = {weights << 1U != 0, directions << 1U != 0}; // without the signs, which a zero may have
  for (Index j = nodes.count; j < round_up(nodes.count, Nodes::batch); ++j) {
    H2_UNROLL for (Index k = 0; k < axes; ++k) nodes.axis(k)[j] = nodes.axis(k)[nodes.count - 1];
    H2_UNROLL for (Index k = 0; k <= axes; ++k) nodes.sums(k)[j] = 0;
  }
  return nodes;
}

template <Index dim>
HWY_INLINE void add_sums(const Nodes &nodes, PointsView points, Real *y)
{
  for (Index j = 0, i = 0; j < nodes.count; ++j) {
    std::array<Real, dim + 1> sums{};
    H2_UNROLL for (Index k = 0; k <= dim; ++k) sums[k] = nodes.sums(k)[j];
    for (const auto end = static_cast<Index>(nodes.ends()[j]); i < end; ++i) {
      const Real *factors = factors_of<dim>(points, i);
      Real value = y[i];
      H2_UNROLL for (Index k = 0; k <= dim; ++k) value += factors[k] * sums[k];
      y[i] = value;
    }
  }
}

// Of charges q and dipoles p, the potential is q f - (p . d) g1, and its gradient (q g1 - (p . d) g2) d - g1 p.
template <bool dipoles, bool gradient, class Function>
HWY_NOINLINE void sum_fields(Function function, Nodes to, Nodes from)
{
  const bool needs_values = to.terms.weights && from.terms.weights;
  for (Index i = 0; i < to.count; i += lanes) {
    Vector x[axes], field[axes], potential = hn::Zero(tag);
    H2_UNROLL for (Index k = 0; k < axes; ++k) x[k] = hn::Load(tag, to.axis(k) + i), field[k] = hn::Zero(tag);
    for (Index j = 0; j < from.count; j += group) {
      Group d[axes], r, common, pd, g, radial;
      H2_EACH_COLUMN H2_UNROLL for (Index k = 0; k < axes; ++k)
      {
        d[k][w] = hn::Sub(x[k], splat(from.axis(k)[j + w]));
        r[w] = k == 0 ? hn::Mul(d[k][w], d[k][w]) : hn::MulAdd(d[k][w], d[k][w], r[w]);
        if constexpr (dipoles) pd[w] = hn::MulAdd(splat(from.sums(1 + k)[j + w]), d[k][w], k == 0 ? hn::Zero(tag) : pd[w]);
      }
      function.start(r, common);
      if (needs_values) {
        function.template finish<0>(r, common, g);
        H2_EACH_COLUMN potential = hn::MulAdd(splat(from.sums(0)[j + w]), g[w], potential);
      }
      function.template finish<1>(r, common, g);
      if constexpr (dipoles) H2_EACH_COLUMN potential = hn::NegMulAdd(pd[w], g[w], potential);
      if constexpr (!gradient) continue;
      H2_EACH_COLUMN radial[w] = hn::Mul(splat(from.sums(0)[j + w]), g[w]);
      if constexpr (dipoles && gradient) {
        H2_EACH_COLUMN H2_UNROLL for (Index k = 0; k < axes; ++k) field[k] = hn::NegMulAdd(splat(from.sums(1 + k)[j + w]), g[w], field[k]);
        function.template finish<2>(r, common, g);
        H2_EACH_COLUMN radial[w] = hn::NegMulAdd(pd[w], g[w], radial[w]);
      }
      H2_EACH_COLUMN H2_UNROLL for (Index k = 0; k < axes; ++k) field[k] = hn::MulAdd(radial[w], d[k][w], field[k]);
    }
    hn::Store(potential, tag, to.sums(0) + i);
    H2_UNROLL for (Index k = 0; k < axes; ++k) hn::Store(field[k], tag, to.sums(1 + k) + i);
  }
}

void fill(const Derivatives &function, Index part, PointsView rows, PointsView cols, Real *block)
{
  with_function(function, part, [&](auto form) HWY_ATTR { fill_by(EntrySweep<decltype(form)>{form, function.dim}, rows, cols, block); });
}

// y += K(rows, cols) x. A matrix with directions is seldom mirrored, so x is mostly zero in one of the two ways.
template <Index dim>
void add_product(const Derivatives &function, PointsView rows, PointsView cols, const Real *x, Real *y)
{
  if (std::all_of(x, x + cols.size, [](Real value) { return value == 0; })) return;
  Real *space = workspace(Nodes::room(rows.size) + Nodes::room(cols.size));
  const Nodes to = nodes_of<dim, false>(rows, nullptr, space), from = nodes_of<dim, true>(cols, x, space + Nodes::room(rows.size));
  with_function(function, 0, [&](auto form) HWY_ATTR {
    if (!from.terms.directions) sum_fields<false, true>(form, to, from);
    else if (!to.terms.directions) sum_fields<true, false>(form, to, from);
    else sum_fields<true, true>(form, to, from);
  });
  add_sums<dim>(to, rows, y);
}

void multiply(const Derivatives &function, PointsView rows, PointsView cols, const BothWays &vectors)
{
  constexpr std::array<decltype(&add_product<1>), axes> products = {add_product<1>, add_product<2>, add_product<3>};
  products.at(function.dim - 1)(function, rows, cols, vectors.x_cols, vectors.y_rows);
  products.at(function.dim - 1)(function, cols, rows, vectors.x_rows, vectors.y_cols);
}

} // namespace h2::derivatives::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace h2 {
namespace derivatives {

HWY_EXPORT(fill);
HWY_EXPORT(multiply);

} // namespace derivatives

void fill_derivatives(const Derivatives &function, Index part, PointsView rows, PointsView cols, Real *block)
{
  using namespace derivatives;
  if (rows.size > 0 && cols.size > 0) HWY_DYNAMIC_DISPATCH(fill)(function, part, rows, cols, block);
}

void multiply_derivatives(const Derivatives &function, PointsView rows, PointsView cols, const BothWays &vectors)
{
  using namespace derivatives;
  if (rows.size > 0 && cols.size > 0) HWY_DYNAMIC_DISPATCH(multiply)(function, rows, cols, vectors);
}

} // namespace h2
#endif
