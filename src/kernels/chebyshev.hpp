// Chebyshev series on [-1, 1], from which the tables of radial functions are made.
#pragma once

#include "kernels/radial_table.hpp"

#include <array>
#include <numbers>
#include <utility>

namespace h2::chebyshev {

constexpr Index nodes = 2 * RadialTable::most_terms + 1; // of a piece, with both its ends: so no jump hides between two pieces
using Series = std::array<Scalar, nodes>;

// cos(pi k / (nodes - 1)).
inline Real cosine(Index k)
{
  static const auto values = [] {
    std::array<Real, 2 * (nodes - 1)> all{};
    for (Index i = 0; i < length(all); ++i) all[i] = static_cast<Real>(std::cos(std::numbers::pi_v<long double> * i / (nodes - 1)));
    return all;
  }();
  return values[k % length(values)];
}

// Of an interval. The first is its upper end.
inline Real node(Index j, Real low, Real high)
{
  return low + (high - low) * (1 + cosine(j)) / 2;
}

// From the values at the nodes.
inline Series series_of(const Series &values)
{
  const Scalar middle = values[nodes / 2]; // taken out, so that the sums round less
  Series series{};
  for (Index k = 0; k < nodes; ++k) {
    for (Index j = 0; j < nodes; ++j) series[k] += (values[j] - middle) * (cosine(j * k) * (j == 0 || j == nodes - 1 ? 0.5 : 1));
    series[k] *= (k == 0 || k == nodes - 1 ? 1.0 : 2.0) / (nodes - 1);
  }
  series[0] += middle;
  return series;
}

// The largest of the last third of the terms.
inline Real noise_of(const Series &series)
{
  Real noise = 0;
  for (Index k = 2 * nodes / 3; k < nodes; ++k) noise = std::max(noise, std::abs(series[k]));
  return noise;
}

// By Clenshaw's recurrence, on polynomials.
inline Series powers_of(const Series &series, Index terms)
{
  Series next{}, after{};
  for (Index k = terms - 1; k >= 0; --k) {
    Series current{};
    for (Index p = 0; p < terms; ++p) current[p] = (p > 0 ? (k > 0 ? 2.0 : 1.0) * next[p - 1] : series[k]) - after[p];
    after = std::exchange(next, current);
  }
  return next;
}

} // namespace h2::chebyshev
