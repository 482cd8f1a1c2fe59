// The vectorized evaluation of Derivatives.
#include "kernels/derivatives.hpp"

#include "core/simd_targets.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/derivatives.cpp"
#include <hwy/foreach_target.h>

#include "kernels/lookup.hpp"

HWY_BEFORE_NAMESPACE();
namespace h2::derivatives::HWY_NAMESPACE {
using namespace lookup::HWY_NAMESPACE;

// Whether some points have a weight other than 0, and whether some have a direction.
struct Terms {
  bool weights = false, directions = false;
};

// Each kind of function replaces r^2 by what its values start from, and then gives f, g1 or g2.
struct Inverse {
  Real factor;

  HWY_INLINE void start(Group &v) const { H2_EACH_COLUMN v[w] = inverse_root(v[w]); }

  template <int order>
  HWY_INLINE void finish(const Group &inverse, Group &values) const
  {
    constexpr std::array<Real, 3> multiples = {1, -1, 3};
    H2_EACH_COLUMN values[w] = hn::Mul(inverse[w], splat(multiples[order] * factor));
    for (int k = 0; k < order; ++k) H2_EACH_COLUMN values[w] = hn::Mul(values[w], hn::Mul(inverse[w], inverse[w]));
  }
};

struct Tables {
  std::array<Lookup, 3> lookups;

  HWY_INLINE void start(Group &v) const { lookups[0].start(v); } // all have one unit

  template <int order>
  HWY_INLINE void finish(const Group &u, Group &values)
  {
    lookups[order].finish(u, values);
  }
};

template <class Task>
HWY_INLINE void with_function(const Derivatives &function, Index part, Task &&task)
{
  const auto &[f, g1, g2] = function.tables;
  if (function.inverse != 0) task(Inverse{function.inverse});
  else task(Tables{{Lookup(f, part), Lookup(g1, part), Lookup(g2, part)}});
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
        Group r, ad, bd, factor, g, values;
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
        function.start(r);
        function.template finish<1>(r, g);
        H2_EACH_COLUMN values[w] = hn::Mul(g[w], hn::MulAdd(splat(e[j + w]), ad[w], hn::NegMulAdd(weight, bd[w], factor[w])));
        if (down.weights && across.weights) {
          function.template finish<0>(r, g);
          H2_EACH_COLUMN values[w] = hn::MulAdd(hn::Mul(weight, splat(e[j + w])), g[w], values[w]);
        }
        if (both) {
          function.template finish<2>(r, g);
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
class Nodes {
public:
  static constexpr Index batch = std::max<Index>(lanes, group);
  static Index room(Index points) { return (2 * axes + 2) * round_up(points, batch); }

  Index count = 0;
  Terms terms;

  Nodes(PointsView points, Index dim, Real *space) : points_(points), dim_(dim), stride_(round_up(points.size, batch)), space_(space)
  {
    for (Index i = 0; i < points.size; ++i) {
      const Real *record = points[i];
      if (i == 0 || record[0] != record[-points.stride] || !std::equal(record + 1, record + dim, points[i - 1] + 1)) {
        for (Index k = 0; k < axes; ++k) axis(k)[count] = k < dim ? record[k] : 0;
        ++count;
      }
      place_of()[i] = static_cast<Real>(count - 1);
      const bool is_plain = points.ids[i] == none;
      terms.weights = terms.weights || is_plain || record[dim] != 0;
      for (Index k = 1; k <= dim && !is_plain && !terms.directions; ++k) terms.directions = record[dim + k] != 0;
    }
    for (Index k = 0; k < axes; ++k) std::fill(axis(k) + count, axis(k) + round_up(count, batch), axis(k)[count - 1]);
  }

  Real *axis(Index k) const { return space_ + k * stride_; }
  Real *sums(Index k) const { return axis(axes + k); }

  // The sums become the charges and dipoles of x.
  void gather(const Real *x) const
  {
    for (Index k = 0; k <= axes; ++k) std::fill_n(sums(k), round_up(count, batch), 0.0);
    for_each_term([&](Index i, Real factor, Real &sum) { sum += factor * x[i]; });
  }

  void add_to(Real *y) const
  {
    for_each_term([&](Index i, Real factor, Real sum) { y[i] += factor * sum; });
  }

private:
  Real *place_of() const { return axis(2 * axes + 1); }

  template <class Visit>
  HWY_INLINE void for_each_term(Visit &&visit) const
  {
    for (Index k = terms.weights ? 0 : 1; k <= (terms.directions ? dim_ : 0); ++k)
      for (Index i = 0; i < points_.size; ++i)
        visit(i, points_.ids[i] != none ? points_[i][dim_ + k] : k == 0 ? 1 : 0, sums(k)[static_cast<Index>(place_of()[i])]);
  }

  PointsView points_;
  Index dim_, stride_;
  Real *space_;
};

// Of charges q and dipoles p, the potential is q f - (p . d) g1, and its gradient (q g1 - (p . d) g2) d - g1 p.
template <bool dipoles, bool gradient, class Function>
HWY_NOINLINE void sum_fields(Function function, Nodes to, Nodes from)
{
  const bool needs_values = to.terms.weights && from.terms.weights;
  for (Index i = 0; i < to.count; i += lanes) {
    Vector x[axes], field[axes], potential = hn::Zero(tag);
    H2_UNROLL for (Index k = 0; k < axes; ++k) x[k] = hn::Load(tag, to.axis(k) + i), field[k] = hn::Zero(tag);
    for (Index j = 0; j < from.count; j += group) {
      Group d[axes], r, pd, g, radial;
      H2_EACH_COLUMN H2_UNROLL for (Index k = 0; k < axes; ++k)
      {
        d[k][w] = hn::Sub(x[k], splat(from.axis(k)[j + w]));
        r[w] = k == 0 ? hn::Mul(d[k][w], d[k][w]) : hn::MulAdd(d[k][w], d[k][w], r[w]);
        if constexpr (dipoles) pd[w] = hn::MulAdd(splat(from.sums(1 + k)[j + w]), d[k][w], k == 0 ? hn::Zero(tag) : pd[w]);
      }
      function.start(r);
      if (needs_values) {
        function.template finish<0>(r, g);
        H2_EACH_COLUMN potential = hn::MulAdd(splat(from.sums(0)[j + w]), g[w], potential);
      }
      function.template finish<1>(r, g);
      if constexpr (dipoles) H2_EACH_COLUMN potential = hn::NegMulAdd(pd[w], g[w], potential);
      if constexpr (!gradient) continue;
      H2_EACH_COLUMN radial[w] = hn::Mul(splat(from.sums(0)[j + w]), g[w]);
      if constexpr (dipoles && gradient) {
        H2_EACH_COLUMN H2_UNROLL for (Index k = 0; k < axes; ++k) field[k] = hn::NegMulAdd(splat(from.sums(1 + k)[j + w]), g[w], field[k]);
        function.template finish<2>(r, g);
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

// A matrix with directions is seldom mirrored, so one of the two vectors is mostly zero.
void multiply(const Derivatives &function, PointsView rows, PointsView cols, const BothWays &vectors)
{
  Real *space = workspace(Nodes::room(rows.size) + Nodes::room(cols.size));
  const Nodes down(rows, function.dim, space), across(cols, function.dim, space + Nodes::room(rows.size));
  const auto add_product = [&](const Nodes &to, const Nodes &from, std::span<const Real> x, Real *y) HWY_ATTR {
    if (std::ranges::all_of(x, [](Real value) { return value == 0; })) return;
    from.gather(x.data());
    with_function(function, 0, [&](auto form) HWY_ATTR {
      if (!from.terms.directions) sum_fields<false, true>(form, to, from);
      else if (!to.terms.directions) sum_fields<true, false>(form, to, from);
      else sum_fields<true, true>(form, to, from);
    });
    to.add_to(y);
  };
  add_product(down, across, {vectors.x_cols, static_cast<std::size_t>(cols.size)}, vectors.y_rows);
  add_product(across, down, {vectors.x_rows, static_cast<std::size_t>(rows.size)}, vectors.y_cols);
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
