#include "tree/lattice.hpp"

namespace h2 {

Lattice::Lattice(const Bounds &domain) : low_(domain.dim())
{
  constexpr int digits = 12; // binary
  if (domain.empty()) return;
  for (Index k = 0; k < dim(); ++k) low_[k] = domain.low(k), side_ = std::max(side_, domain.side(k));
  if (side_ < 1e-200) return;
  const Real unit = std::ldexp(1.0, std::ilogb(side_) - digits);
  for (Index k = 0; k < dim(); ++k) {
    if (std::abs(low_[k]) * epsilon < unit) low_[k] = unit * std::floor(low_[k] / unit);
    side_ = std::max(side_, domain.high(k) - low_[k]);
  }
  side_ = unit * std::ceil(side_ / unit);
}

Real Lattice::quantum() const
{
  Real largest = 0;
  for (const Real low : low_) largest = std::max(largest, std::abs(low) + 3 * side_);
  return largest > 0 ? std::ldexp(2 * epsilon, std::ilogb(largest)) : 0;
}

} // namespace h2
