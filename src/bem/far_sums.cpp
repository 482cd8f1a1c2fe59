// With s = x - y, z = k r and e = exp(i z), Green's function and its derivatives come from three terms:
//
//   T1 = e / r,   T3 = e (1 - i z) / r^3,   T5 = e (3 - 3 i z - z^2) / r^5
//
// A charge has the potential T1, and the derivative -(d.s) T3 along d. A dipole along n has (n.s) T3, and (n.d) T3 - (n.s) (d.s) T5.
#include "bem/far_sums.hpp"

#include "core/simd_targets.hpp"

#include <bit>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "bem/far_sums.cpp"
#include <hwy/foreach_target.h>

#include "kernels/sweeps.hpp"

#include <hwy/contrib/math/math-inl.h>

HWY_BEFORE_NAMESPACE();
namespace h2::bem::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;
namespace sweep = sweeps::HWY_NAMESPACE;
using sweep::lanes, sweep::splat, sweep::tag, sweep::Vector;

struct Triple {
  Vector x, y, z;
};

HWY_INLINE Triple less(const Triple &a, Point b)
{
  return {hn::Sub(a.x, splat(b.x)), hn::Sub(a.y, splat(b.y)), hn::Sub(a.z, splat(b.z))};
}

HWY_INLINE Vector product(const Triple &a, const Triple &b)
{
  return hn::MulAdd(a.x, b.x, hn::MulAdd(a.y, b.y, hn::Mul(a.z, b.z)));
}

// Between panels of one plane, an offset along a normal is only rounding, which would not compress.
HWY_INLINE Vector beyond(Vector rounding, Vector offset)
{
  return hn::IfThenElseZero(hn::Gt(hn::Abs(offset), rounding), offset);
}

// As many rows as there are lanes.
struct Targets {
  using Lanes = std::array<Real, lanes>;
  struct Places {
    Lanes x, y, z;

    void set(Index lane, Point p)
    {
      x[lane] = p.x;
      y[lane] = p.y;
      z[lane] = p.z;
    }
  };

  std::array<Places, 4> nodes;
  std::array<Lanes, 4> weights;
  Places centroids, directions;
  Lanes reaches, tilts, of_potential, of_derivative; // 1 or 0, and the direction's length

  // Returns the number of nodes.
  int set(Index lane, const Record &record)
  {
    const FarRule rule(record.panel);
    for (int p = 0; p < 4; ++p) {
      nodes[p].set(lane, rule.nodes[p]);
      weights[p][lane] = inverse_four_pi * rule.weights[p];
    }
    centroids.set(lane, record.centroid);
    directions.set(lane, record.direction);
    reaches[lane] = record.reach;
    tilts[lane] = record.tilt;
    of_potential[lane] = record.is_derivative() ? 0 : 1;
    of_derivative[lane] = norm(record.direction);
    return rule.size;
  }
};

HWY_INLINE Vector load(const Targets::Lanes &values)
{
  return hn::LoadU(tag, values.data());
}

HWY_INLINE Triple load(const Targets::Places &places)
{
  return {load(places.x), load(places.y), load(places.z)};
}

struct ComplexSum {
  Vector real, imaginary;
};

// sum += e (c1 + c3 (1 - i z) + c5 (3 - 3 i z - z^2))
HWY_INLINE void add_wave(ComplexSum &sum, Vector z, const ComplexSum &e, Vector c1, Vector c3, Vector c5)
{
  const Vector both = hn::MulAdd(splat(3), c5, c3);
  const Vector real = hn::NegMulAdd(hn::Mul(z, z), c5, hn::Add(c1, both)), negated_imaginary = hn::Mul(z, both);
  sum.real = hn::MulAdd(e.real, real, hn::MulAdd(e.imaginary, negated_imaginary, sum.real));
  sum.imaginary = hn::MulAdd(e.imaginary, real, hn::NegMulAdd(e.real, negated_imaginary, sum.imaginary));
}

HWY_INLINE ComplexSum phase_of(Vector z)
{
  constexpr Real turn = 2 * std::numbers::pi, rest_of_turn = 2.4492935982947064e-16;
  const Vector turns = hn::Round(hn::Mul(z, splat(1 / turn))); // Highway's own reduction serves some thousands only
  const Vector angle = hn::NegMulAdd(turns, splat(rest_of_turn), hn::NegMulAdd(turns, splat(turn), z));
  return {hn::Cos(tag, angle), hn::Sin(tag, angle)};
}

struct Column {
  const Record &record;
  FarRule rule;
  Point normal;
};

template <bool waves, bool derivatives, bool dipoles>
HWY_INLINE ComplexSum entries_of(const Layer &layer, const Targets &targets, int nodes, const Column &source, Vector centroids_square)
{
  const Vector zero = hn::Zero(tag);
  const Vector of_potential = derivatives ? load(targets.of_potential) : splat(1);
  const Triple d = load(targets.directions), n{splat(source.normal.x), splat(source.normal.y), splat(source.normal.z)};
  const Vector rounding =
      derivatives || dipoles ? hn::Mul(hn::Add(load(targets.tilts), splat(source.record.tilt)), hn::Sqrt(centroids_square)) : zero;
  const Vector rounding_along_d = hn::Mul(rounding, load(targets.of_derivative));
  ComplexSum of_charges{zero, zero}, of_dipoles{zero, zero};
  for (int p = 0; p < nodes; ++p) {
    const Triple x = load(targets.nodes[p]);
    const Vector height = dipoles ? beyond(rounding, product(n, less(x, source.record.centroid))) : zero;
    const Vector lever = derivatives ? hn::MulAdd(of_potential, height, product(n, d)) : height;
    H2_UNROLL for (int q = 0; q < 4; ++q)
    {
      if (q == source.rule.size) break;
      const Triple s = less(x, source.rule.nodes[q]);
      const Vector square = product(s, s), inverse = sweep::inverse_root(square), inverse_square = hn::Mul(inverse, inverse);
      const Vector first = hn::Mul(hn::Mul(load(targets.weights[p]), splat(source.rule.weights[q])), inverse);
      const Vector third = hn::Mul(first, inverse_square);
      const Vector slope = derivatives ? hn::Neg(hn::Mul(beyond(rounding_along_d, product(d, s)), third)) : zero;
      const Vector bend = derivatives ? hn::Mul(hn::Mul(height, inverse_square), slope) : zero;
      if constexpr (waves) {
        const Vector z = hn::Mul(splat(layer.wavenumber), hn::Mul(square, inverse));
        const ComplexSum e = phase_of(z);
        add_wave(of_charges, z, e, hn::Mul(of_potential, first), slope, zero);
        if (dipoles) add_wave(of_dipoles, z, e, zero, hn::Mul(lever, third), bend);
      } else {
        of_charges.real = hn::Add(of_charges.real, derivatives ? hn::MulAdd(of_potential, first, slope) : first);
        if (dipoles) of_dipoles.real = hn::MulAdd(lever, third, hn::MulAdd(splat(3), bend, of_dipoles.real));
      }
    }
  }
  const Vector a = splat(std::real(layer.single)), b = splat(std::imag(layer.single));
  return {hn::MulAdd(a, of_charges.real, hn::NegMulAdd(b, of_charges.imaginary, of_dipoles.real)),
          hn::MulAdd(a, of_charges.imaginary, hn::MulAdd(b, of_charges.real, of_dipoles.imaginary))};
}

HWY_INLINE void store_entries(const ComplexSum &entries, Index count, Scalar *to)
{
  auto *numbers = reinterpret_cast<Real *>(to);
  if (!is_complex && count == lanes) return hn::StoreU(entries.real, tag, numbers);
  std::array<Targets::Lanes, 2> parts;
  hn::StoreU(entries.real, tag, parts[0].data());
  hn::StoreU(entries.imaginary, tag, parts[1].data());
  constexpr Index width = is_complex ? 2 : 1;
  H2_UNROLL for (Index k = 0; k < width * lanes; ++k) if (k < width * count) numbers[k] = parts[k % width][k / width];
}

template <bool waves, bool derivatives, bool dipoles>
HWY_NOINLINE void fill_columns(const Layer &layer, std::span<const Targets> groups, int nodes, PointsView cols, View block,
                               std::vector<Place> &near)
{
  for (Index j = 0; j < cols.size; ++j) {
    const Record &record = record_of(cols, j);
    const Column source{record, FarRule(record.panel), dipoles ? unit(record.panel.vector_area()) : Point{}};
    for (Index first = 0; const Targets &targets : groups) {
      const Index count = std::min(lanes, block.rows - first);
      const Triple offset = less(load(targets.centroids), record.centroid);
      const Vector square = product(offset, offset), reach = hn::Add(load(targets.reaches), splat(record.reach));
      store_entries(entries_of<waves, derivatives, dipoles>(layer, targets, nodes, source, square), count, block.column(j) + first);
      std::array<std::uint8_t, 8> is_near{};
      hn::StoreMaskBits(tag, hn::And(hn::Lt(square, hn::Mul(reach, reach)), hn::FirstN(tag, count)), is_near.data());
      for (unsigned bits = is_near[0]; bits != 0; bits &= bits - 1) near.push_back({first + std::countr_zero(bits), j});
      first += lanes;
    }
  }
}

template <bool waves>
auto routine_for(bool derivatives, bool dipoles)
{
  if (derivatives) return dipoles ? fill_columns<waves, true, true> : fill_columns<waves, true, false>;
  return dipoles ? fill_columns<waves, false, true> : fill_columns<waves, false, false>;
}

std::vector<Place> fill_by_far_rules(const Layer &layer, PointsView rows, PointsView cols, View block)
{
  static thread_local std::vector<Targets> groups;
  const Index count = round_up(rows.size, lanes) / lanes;
  if (length(groups) < count) groups.resize(count);
  int nodes = 1;
  bool derivatives = false;
  for (Index i = 0; i < count * lanes; ++i) {
    const Record &record = record_of(rows, std::min(i, rows.size - 1));
    nodes = std::max(nodes, groups[i / lanes].set(i % lanes, record));
    derivatives = derivatives || record.is_derivative();
  }
  const auto routine =
      std::array{routine_for<false>, routine_for<is_complex>}[layer.wavenumber > 0 ? 1 : 0](derivatives, layer.has_dipoles);
  std::vector<Place> near;
  routine(layer, std::span(groups).first(count), nodes, cols, block, near);
  return near;
}

Real energy_between(const Nodes &first, const Nodes &second)
{
  Vector sum = hn::Zero(tag);
  for (int i = 0; i < first.size; i += lanes) {
    const auto is_node = hn::FirstN(tag, first.size - i);
    const auto part = [&](const Nodes::Values &values) HWY_ATTR { return hn::IfThenElseZero(is_node, hn::LoadU(tag, &values[i])); };
    const Triple x{part(first.x), part(first.y), part(first.z)};
    Vector potential = hn::Zero(tag);
    for (int j = 0; j < second.size; ++j) {
      const Triple s = less(x, second[j]);
      potential = hn::MulAdd(splat(second.weights[j]), sweep::inverse_root(product(s, s)), potential);
    }
    sum = hn::MulAdd(part(first.weights), potential, sum);
  }
  return hn::GetLane(hn::SumOfLanes(tag, sum));
}

} // namespace h2::bem::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace h2::bem {

HWY_EXPORT(fill_by_far_rules);
HWY_EXPORT(energy_between);

std::vector<Place> fill_far(const Layer &layer, PointsView rows, PointsView cols, View block)
{
  return HWY_DYNAMIC_DISPATCH(fill_by_far_rules)(layer, rows, cols, block);
}

Real mutual_energy(const Nodes &first, const Nodes &second)
{
  return HWY_DYNAMIC_DISPATCH(energy_between)(first, second);
}

} // namespace h2::bem
#endif
