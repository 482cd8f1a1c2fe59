// Polynomials for 2^f near f = 0, found by the compiler.
#pragma once

#include "core/types.hpp"

#include <array>
#include <numbers>

namespace h2 {

// 2^f is 1 + f q(f), but for a relative error of at most `error`.
struct PowerSeries {
  static constexpr int most_terms = 10;

  int terms;
  Real error;
  std::array<Real, most_terms> q;
};

// For |f| <= radius <= 1/2. From the top, each power of the Taylor series gives way to the lower ones of its Chebyshev polynomial.
constexpr PowerSeries economized(long double radius, int terms)
{
  constexpr int length = 2 * PowerSeries::most_terms;
  std::array<long double, length> q{std::numbers::ln2_v<long double>};
  for (int k = 1; k < length; ++k) q.at(k) = q.at(k - 1) * q[0] / (k + 1);
  long double lost = 0;
  for (int n = length - 1; n >= terms; --n) {
    long double part = q.at(n), height = 2 * q.at(n);
    for (int k = 0; k < n; ++k) height *= radius / 2;
    lost += height;
    for (int m = 1; 2 * m <= n; ++m) {
      part *= -radius * radius * (n - 2 * m + 2) * (n - 2 * m + 1) / (4 * m * (n - m));
      q.at(n - 2 * m) -= part;
    }
  }
  PowerSeries series{terms, static_cast<Real>(lost * radius * (1 + radius)), {}};
  for (int k = 0; k < terms; ++k) series.q.at(k) = static_cast<Real>(q.at(k));
  return series;
}

} // namespace h2
