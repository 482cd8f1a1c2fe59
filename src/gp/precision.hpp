// Rounding to fewer bits, at any exponent. h2-krige shares it, so it needs no other header.
#pragma once

#include <cmath>
#include <limits>

namespace h2::gp {

constexpr int single_bits = std::numeric_limits<float>::digits;

inline double to_bits(double number, int bits)
{
  int exponent = 0;
  const double fraction = std::frexp(number, &exponent);
  return std::ldexp(std::nearbyint(std::ldexp(fraction, bits)), exponent - bits);
}

} // namespace h2::gp
