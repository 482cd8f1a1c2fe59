#include "mat/compress/periods.hpp"

#include "mat/compress/exact_rows.hpp"
#include "mat/compress/norms.hpp"

namespace h2 {

namespace {

// Whether, for a point near the low face, the entry across the face is more like a near one than like one from half way.
bool wraps_at(const Kernel &kernel, const Comm &comm, PointsView targets, PointsView sources, const Bounds &domain, Index axis,
              const Real *towards)
{
  constexpr Real step = 1.0 / 16; // of the side: near, but clear of the diagonal
  std::vector<Real> place(towards, towards + domain.dim());
  const auto nearest_to = [&](PointsView points, Real coordinate) {
    place[axis] = coordinate;
    std::pair best(infinity, none);
    for (Index i = 0; i < points.size; ++i) best = std::min(best, {squared_distance(points[i], place.data(), domain.dim()), i});
    return points.slice({best.second, 1});
  };
  const PointsView target = nearest_to(targets, domain.low(axis));
  place.assign(target[0], target[0] + domain.dim());
  Points three(sources.stride);
  for (const Real part : {step, 0.5, 1 - step}) three.append(nearest_to(sources, target[0][axis] + part * domain.side(axis)));
  const Matrix entries = entries_everywhere(kernel, comm, target, three);
  const Scalar near = entries(0, 0), half_way = entries(0, 1), across = entries(0, 2);
  return 2 * std::abs(across - near) < std::abs(near - half_way) ||
         std::min(std::abs(near), std::abs(across)) > steepest_fall * std::abs(half_way);
}

} // namespace

const Bounds &Periods::nearest_image(const Bounds &own, const Bounds &other, Bounds &image) const
{
  if (lengths.empty()) return own;
  image = own;
  for (Index k = 0; k < own.dim(); ++k) {
    const Real offset = (other.low(k) + other.high(k) - own.low(k) - own.high(k)) / 2;
    const Real shift = 2 * std::abs(offset) > lengths[k] ? std::copysign(lengths[k], offset) : 0;
    image.limits()[2 * k] += shift;
    image.limits()[2 * k + 1] -= shift;
  }
  return image;
}

Real Periods::gap(const Bounds &own, const Bounds &other) const
{
  thread_local Bounds image;
  return nearest_image(own, other, image).gap(other);
}

Periods find_periods(const Kernel &kernel, const ClusterTree &rows, const ClusterTree &cols)
{
  constexpr Index trials = 7;    // of which most must agree: an entry may be odd, or no point lie where one is sought
  constexpr Index spread = 2000; // points to choose from. Under that, nearly all cells are neighbours in any case
  if (kernel.traits.is_stationary() || std::min(rows.point_count(), cols.point_count()) < spread) return {};
  const Points targets = spread_points(rows, spread, -8), sources = spread_points(cols, spread, -8);
  const Bounds domain = domain_of(rows, cols);
  Periods periods;
  for (Index axis = 0; axis < domain.dim(); ++axis) {
    Index votes = 0;
    for (Index i = 0; i < trials; ++i)
      votes += wraps_at(kernel, rows.comm(), targets, sources, domain, axis, targets[i * spread / trials]) ? 1 : -1;
    if (votes < 0) continue;
    periods.lengths.resize(domain.dim());
    periods.lengths[axis] = domain.side(axis);
  }
  return periods;
}

} // namespace h2
