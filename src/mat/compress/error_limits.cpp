#include "mat/compress/error_limits.hpp"

#include "core/dense.hpp"
#include "mat/compress/quantile.hpp"

#include <array>

namespace h2 {

namespace {

// Of a column's entries, for the sizes of their rows. A few huge ones move neither.
struct UsualEntries {
  Real small, large;
};

UsualEntries usual_entries(ConstView column, const std::vector<Real> &sizes)
{
  constexpr Index most = 32;
  constexpr Real nearly_all = 0.875;
  std::array<Real, most> ratios{};
  Index count = 0;
  for (Index i = 0, step = column.rows / most + 1; i < column.rows; i += step)
    if (column(i, 0) != Scalar(0)) ratios[count++] = std::abs(column(i, 0)) / sizes[i];
  const std::span found = std::span(ratios).first(count);
  return {lower_quartile(found), quantile(found, nearly_all)};
}

} // namespace

ErrorLimits ErrorLimits::shared(Real share) const
{
  return {allowed * std::sqrt(share), relative, of_columns, of_large_entries, with_large * std::sqrt(share)};
}

// By Sinkhorn's iteration. A row is never taken to be so small that even the largest entry would be held beyond what is allowed.
std::vector<Real> row_sizes(const ErrorLimits &limits, ConstView entries, Real mass)
{
  constexpr int sweeps = 3;
  constexpr Real tiniest = 1e-100; // the square of its inverse does not overflow
  std::vector<Real> sizes(entries.rows, 1.0), squares(entries.rows);
  Real largest = 0;
  for (Index j = 0; j < entries.cols; ++j)
    for (Index i = 0; i < entries.rows; ++i) largest = std::max(largest, std::abs(entries(i, j)));
  const Real loosest = limits.of_large_entries * largest * mass;
  if (loosest <= limits.allowed) return sizes;
  const Real least = std::max(tiniest, limits.allowed / loosest);
  for (int sweep = 0; sweep < sweeps; ++sweep) {
    std::ranges::fill(squares, 0.0);
    for (Index j = 0; j < entries.cols; ++j) {
      Real column = 0;
      for (Index i = 0; i < entries.rows; ++i) column += squared(entries(i, j) / (largest * sizes[i]));
      for (Index i = 0; i < entries.rows && column > 0; ++i) squares[i] += squared(entries(i, j) / largest) / column;
    }
    const Real most = std::ranges::max(squares);
    for (Index i = 0; i < entries.rows; ++i) sizes[i] = std::max(least, std::sqrt(squares[i] / most));
  }
  return sizes;
}

// The error gathers in the nearest columns, which stand for about as many points as the rows do: `mass` squared entries in all.
// But it may all fall on a lone column, such as that of a far point.
Real column_factor(const ErrorLimits &limits, ConstView column, const std::vector<Real> &sizes, Real mass, Real weight)
{
  if (limits.of_large_entries == 0 && limits.of_columns == infinity) return 1;
  const Real norm = std::sqrt(squared_norm(column));
  if (norm == 0) return 1;
  Real allowed = limits.allowed;
  if (const Real mean = norm / std::sqrt(static_cast<Real>(column.rows)); limits.of_large_entries * mean * mass > allowed) {
    const auto [small, large] = usual_entries(column, sizes);
    const Real root_of_entries = std::sqrt(mass * std::min(mass, static_cast<Real>(column.rows) * weight * weight));
    const Real wanted = std::min(limits.of_large_entries * std::min(mean, small) * root_of_entries, limits.with_large);
    allowed = std::max({allowed, wanted, 8 * epsilon * std::min(mean, large) * root_of_entries});
  }
  allowed = std::min(allowed, limits.of_columns * weight * norm * std::sqrt(mass));
  return allowed > 0 ? limits.allowed / allowed : 1;
}

} // namespace h2
