// Sizes that a few huge or tiny values do not move.
#pragma once

#include "core/types.hpp"

#include <algorithm>
#include <span>

namespace h2 {

// The value that this part of them lies below, or 0 if there are none. Reorders them.
inline Real quantile(std::span<Real> values, Real part)
{
  if (values.empty()) return 0;
  const auto place = values.begin() + static_cast<Index>(part * static_cast<Real>(values.size()));
  std::ranges::nth_element(values, place);
  return *place;
}

inline Real median(std::span<Real> values)
{
  return quantile(values, 0.5);
}

inline Real lower_quartile(std::span<Real> values)
{
  return quantile(values, 0.25);
}

} // namespace h2
