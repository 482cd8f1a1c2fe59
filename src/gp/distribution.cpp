#include "gp/distribution.hpp"

#include <boost/math/special_functions/erf.hpp>

#include <numbers>

namespace h2::gp {

namespace {

Real normal_share_below(Real z)
{
  return std::erfc(-z / std::numbers::sqrt2) / 2;
}

Real normal_quantile(Real probability)
{
  return -std::numbers::sqrt2 * boost::math::erfc_inv(2 * probability);
}

// The continuous ranked probability score, E|X - y| - E|X - X'| / 2.
Real ranked_probability_score(Transform transform, Moments moments, Real value)
{
  const Real z = standardized_residual(transform, moments, value), s = to_model(transform, moments).deviation;
  const Real sign = 2 * normal_share_below(z) - 1;
  if (transform == Transform::log)
    return value * sign - 2 * moments.mean * (normal_share_below(z - s) + normal_share_below(s / std::numbers::sqrt2) - 1);
  return (value - moments.mean) * sign + s * std::numbers::inv_sqrtpi * (std::numbers::sqrt2 * std::exp(-z * z / 2) - 1);
}

} // namespace

Moments to_values(Transform transform, Moments normal)
{
  if (transform == Transform::none || std::isnan(normal.mean)) return normal;
  const Real variance = squared(normal.deviation), mean = std::exp(normal.mean + variance / 2);
  return {mean, mean * std::sqrt(std::expm1(variance))};
}

Moments to_model(Transform transform, Moments moments)
{
  if (transform == Transform::none) return moments;
  const Real variance = std::log1p(squared(moments.deviation / moments.mean));
  return {std::log(moments.mean) - variance / 2, std::sqrt(variance)};
}

Real quantile(Transform transform, Moments moments, Real probability)
{
  const auto [mean, deviation] = to_model(transform, moments);
  const Real normal = mean + deviation * normal_quantile(probability);
  return transform == Transform::log ? std::exp(normal) : normal;
}

Real standardized_residual(Transform transform, Moments moments, Real value)
{
  const auto [mean, deviation] = to_model(transform, moments);
  const Real error = (transform == Transform::log ? std::log(value) : value) - mean;
  return error == 0 ? 0 : error / deviation;
}

Scores score(Transform transform, std::span<const Real> values, std::span<const Real> means, std::span<const Real> deviations)
{
  const Real end_of_interval = normal_quantile(0.975);
  Real count = 0, absolute = 0, squares = 0, ranked = 0, covered = 0, standardized = 0;
  for (Index i = 0; i < length(values); ++i) {
    if (std::isnan(means[i])) continue;
    const Moments moments{means[i], deviations[i]};
    const Real z = standardized_residual(transform, moments, values[i]);
    count += 1;
    absolute += std::abs(values[i] - means[i]);
    squares += squared(values[i] - means[i]);
    ranked += ranked_probability_score(transform, moments, values[i]);
    covered += std::abs(z) <= end_of_interval ? 1 : 0;
    standardized += z * z;
  }
  const Real divisor = count > 0 ? count : NAN;
  return {count, absolute / divisor, std::sqrt(squares / divisor), ranked / divisor, covered / divisor, std::sqrt(standardized / divisor)};
}

} // namespace h2::gp
