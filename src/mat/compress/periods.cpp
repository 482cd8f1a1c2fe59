#include "mat/compress/periods.hpp"

#include "mat/compress/exact_rows.hpp"

namespace h2 {

namespace {

// Of the owned point that is least by `measure`, on all processes together.
template <class Measure>
Index position_of_least(const ClusterTree &tree, Measure &&measure)
{
  std::pair<Real, Index> best(infinity, tree.point_count());
  for (Index i = 0; i < tree.points().size; ++i) best = std::min(best, {measure(tree.points()[i]), tree.positions().first + i});
  return tree.comm().min(best.first == tree.comm().min(best.first) ? best.second : tree.point_count());
}

// Whether, for a point near the low face, the entry across the face is more like a near one than like one from half way.
bool wraps_at(const Kernel &kernel, const ClusterTree &rows, const ClusterTree &cols, Index axis, const Real *towards)
{
  const Index dim = rows.format().dim;
  const Bounds domain = domain_of(rows, cols);
  const Real side = domain.side(axis);
  std::vector<Real> place(towards, towards + dim);
  const auto nearest_to = [&](const ClusterTree &tree, Real coordinate) {
    place[axis] = coordinate;
    return position_of_least(tree, [&](const Real *x) { return squared_distance(x, place.data(), dim); });
  };
  const Points target = gather_points(rows, {{nearest_to(rows, domain.low(axis))}, {}});
  place.assign(target[0], target[0] + dim);
  constexpr Real step = 1.0 / 16; // of the side: near, but clear of the diagonal
  const Real start = target[0][axis];
  const Points sources = gather_points(
      cols, {{nearest_to(cols, start + step * side), nearest_to(cols, start + side / 2), nearest_to(cols, start + (1 - step) * side)}, {}});
  Matrix entries(1, sources.size());
  const Loan loan(kernel);
  kernel.acquire(target, sources);
  rows.comm().together([&] { kernel.fill(target, sources, entries); });
  const Scalar near = entries(0, 0), half_way = entries(0, 1), across = entries(0, 2);
  constexpr Real steep = 16; // a kernel that falls this much differs from one near point to the next
  return 2 * std::abs(across - near) < std::abs(near - half_way) || std::min(std::abs(near), std::abs(across)) > steep * std::abs(half_way);
}

} // namespace

Real Periods::shift(const Bounds &own, const Bounds &other, Index axis) const
{
  if (lengths.empty()) return 0;
  const Real offset = (other.low(axis) + other.high(axis) - own.low(axis) - own.high(axis)) / 2;
  return 2 * std::abs(offset) > lengths[axis] ? std::copysign(lengths[axis], -offset) : 0;
}

Real Periods::gap(const Bounds &own, const Bounds &other) const
{
  if (lengths.empty()) return own.gap(other);
  Real square = 0;
  for (Index k = 0; k < own.dim(); ++k) {
    const Real direct = std::max({0.0, own.low(k) - other.high(k), other.low(k) - own.high(k)});
    const Real around = lengths[k] - (std::max(own.high(k), other.high(k)) - std::min(own.low(k), other.low(k)));
    square += std::pow(lengths[k] > 0 ? std::min(direct, around) : direct, 2);
  }
  return std::sqrt(square);
}

Periods find_periods(const Kernel &kernel, const ClusterTree &rows, const ClusterTree &cols)
{
  constexpr Index trials = 8, most_failures = 3;       // an entry may be odd, or no point lie where one is sought
  constexpr Index fewest_points = 1000, most_axes = 4; // else nearly all cells are neighbours in any case
  const Index dim = rows.format().dim;
  if (kernel.traits.is_stationary() || dim > most_axes || std::min(rows.point_count(), cols.point_count()) < fewest_points) return {};
  const Points places = gather_points(rows, sample_rows(rows.point_count(), trials, -8));
  Periods periods;
  for (Index axis = 0; axis < dim; ++axis) {
    Index failures = 0;
    for (Index i = 0; i < trials && failures <= most_failures; ++i) failures += wraps_at(kernel, rows, cols, axis, places[i]) ? 0 : 1;
    if (failures > most_failures) continue;
    periods.lengths.resize(dim);
    periods.lengths[axis] = domain_of(rows, cols).side(axis);
  }
  return periods;
}

} // namespace h2
