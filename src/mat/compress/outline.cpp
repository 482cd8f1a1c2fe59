#include "mat/compress/outline.hpp"

#include "core/random.hpp"

#include <numeric>
#include <span>

namespace h2 {

// As std::max_element, which takes one step at a time.
static Index place_of_largest(std::span<const Real> values)
{
  const Real largest = std::reduce(values.begin(), values.end(), 0.0, [](Real a, Real b) { return std::max(a, b); });
  return std::ranges::find(values, largest) - values.begin();
}

std::vector<Real> Outline::own_masses() const
{
  std::vector<Real> own = mass;
  for (Index i = 1; i < length(own); ++i) own[nearest[i]] -= mass[i];
  return own;
}

Outline outline_of(PointsView candidates, const std::vector<Real> &masses, Index dim, Index limit, std::uint64_t seed)
{
  const Index n = candidates.size;
  std::vector<Index> left(n); // shuffled, so that unknowns that share a point all get their turn
  std::iota(left.begin(), left.end(), 0);
  for (Index i = 1; i < n; ++i) std::swap(left[i], left[random_below(i + 1, scramble(seed + i))]);
  // For the candidates that are left: their coordinates axis by axis, and the nearest chosen point with its squared distance.
  std::vector<Real> coordinates(n * dim), gaps(n, infinity), nearest(n, 0.0), weights(n), squares(n);
  const Real total = std::reduce(masses.begin(), masses.end());
  for (Index i = 0; i < n; ++i) {
    for (Index k = 0; k < dim; ++k) coordinates[i + k * n] = candidates[left[i]][k];
    weights[i] = masses[left[i]] / total;
  }

  Outline outline;
  outline.points = Points(candidates.stride);
  outline.points.reserve(std::min(n, limit));
  for (Index chosen = 0; !left.empty() && outline.points.size() < limit;) {
    const Index last = length(left) - 1;
    const Real *point = candidates[left[chosen]];
    const auto place = static_cast<Real>(outline.points.size());
    outline.points.append(candidates, left[chosen]);
    outline.spacing.push_back(std::sqrt(gaps[chosen]));
    outline.nearest.push_back(static_cast<int>(nearest[chosen]));
    outline.mass.push_back(masses[left[chosen]]);

    left[chosen] = left[last];
    gaps[chosen] = gaps[last];
    nearest[chosen] = nearest[last];
    weights[chosen] = weights[last];
    left.pop_back();
    std::fill_n(squares.begin(), last, 0.0);
    for (Index k = 0; k < dim; ++k) {
      Real *x = coordinates.data() + k * n;
      x[chosen] = x[last];
      for (Index i = 0; i < last; ++i) squares[i] += (x[i] - point[k]) * (x[i] - point[k]);
    }
    for (Index i = 0; i < last; ++i) { // with no branch, so that it is vectorized
      nearest[i] = squares[i] < gaps[i] ? place : nearest[i];
      gaps[i] = std::min(gaps[i], squares[i]);
      squares[i] = gaps[i] * weights[i];
    }
    chosen = place_of_largest({squares.data(), static_cast<std::size_t>(last)});
  }
  for (Index i = 0; i < length(left); ++i) outline.mass[static_cast<Index>(nearest[i])] += masses[left[i]];
  for (Index i = outline.points.size() - 1; i > 0; --i) outline.mass[outline.nearest[i]] += outline.mass[i];
  for (Index k = 0; k < dim; ++k)
    for (Index i = 0; i < outline.points.size(); ++i) outline.axes.push_back(outline.points[i][k]);
  outline.need = outline.spacing;
  if (n > 0) outline.need[0] = n > 1 && outline.need[1] > 0 ? outline.need[1] : 1;
  // Unknowns that share a point may differ all the same, so each has half the need of the first.
  for (Index i = 1; i < outline.points.size(); ++i)
    outline.need[i] = outline.need[i] > 0 ? outline.need[i] * std::sqrt(outline.mass[i]) : outline.need[outline.nearest[i]] / 2;
  return outline;
}

} // namespace h2
