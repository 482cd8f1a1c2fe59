#include "mat/compress/error_limits.hpp"

#include "core/dense.hpp"
#include "core/scratch.hpp"
#include "mat/compress/sample_loops.hpp"

#include <array>

namespace h2 {

namespace {

// Some of a column's entries, relative to the sizes of their rows.
class RelativeEntries {
public:
  RelativeEntries(ConstView column, const std::vector<Real> &sizes)
  {
    for (Index i = 0, place = 0, step = column.rows / most + 1; i < column.rows; i += step, ++place) {
      ratios_[place] = std::abs(column(i, 0)) / sizes[i];
      count_ += column(i, 0) != Scalar(0) ? 1 : 0;
    }
  }

  // What this part of those that are not zero lies below. A few huge ones do not move it.
  Real quantile(Real part) const
  {
    return count_ > 0 ? sampling::reached_by(ratios_, count_ - static_cast<Index>(part * static_cast<Real>(count_))) : 0;
  }

private:
  static constexpr Index most = 16;
  std::array<Real, most> ratios_{};
  Index count_ = 0;
};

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
  const Scratch scaled(entries.rows, entries.cols);
  std::vector<Real> inverses(entries.rows);
  for (int sweep = 0; sweep < sweeps; ++sweep) {
    std::ranges::transform(sizes, inverses.begin(), [&](Real size) { return 1 / (largest * size); });
    copy(entries, scaled);
    scale_rows(inverses.data(), scaled);
    std::ranges::fill(squares, 0.0);
    for (Index j = 0; j < entries.cols; ++j) {
      const Real column = squared_norm(scaled.columns(j, 1)), inverse = column > 0 ? 1 / std::sqrt(column) : 0;
      for (Index i = 0; i < entries.rows; ++i) squares[i] += squared(scaled(i, j) * (sizes[i] * inverse));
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
  const Real norm = std::sqrt(squared_norm(column));
  if (norm == 0) return 1;
  Real allowed = limits.allowed;
  if (const Real mean = norm / std::sqrt(static_cast<Real>(column.rows)); limits.of_large_entries * mean * mass > allowed) {
    constexpr Real lower_quarter = 0.25, nearly_all = 0.875;
    const RelativeEntries entries(column, sizes);
    const Real root_of_entries = std::sqrt(mass * std::min(mass, static_cast<Real>(column.rows) * weight * weight));
    const Real small = std::min(mean, entries.quantile(lower_quarter)), rounding = 8 * epsilon * root_of_entries;
    allowed = std::max(allowed, std::min(limits.of_large_entries * small * root_of_entries, limits.with_large));
    if (rounding * mean > allowed) allowed = std::max(allowed, rounding * std::min(mean, entries.quantile(nearly_all)));
  }
  allowed = std::min(allowed, limits.of_columns * weight * norm * std::sqrt(mass));
  return allowed > 0 ? limits.allowed / allowed : 1;
}

} // namespace h2
