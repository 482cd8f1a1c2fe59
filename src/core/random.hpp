// Random numbers as functions of counters, so that they depend on neither the order of work nor the process count.
#pragma once

#include "core/types.hpp"

#include <cmath>
#include <numbers>

namespace h2 {

// The constants are those of the SplitMix64 generator.
inline std::uint64_t scramble(std::uint64_t z)
{
  z += 0x9e3779b97f4a7c15U;
  z = (z ^ (z >> 30U)) * 0xbf58476d1ce4e5b9U;
  z = (z ^ (z >> 27U)) * 0x94d049bb133111ebU;
  return z ^ (z >> 31U);
}

template <class... Counters>
std::uint64_t hash(Counters... counters)
{
  std::uint64_t state = 0;
  ((state = scramble(state ^ static_cast<std::uint64_t>(counters))), ...);
  return state;
}

// In [0, n).
inline Index random_below(Index n, std::uint64_t bits)
{
  return static_cast<Index>(bits % static_cast<std::uint64_t>(n));
}

inline Real random_sign(std::uint64_t bits)
{
  return static_cast<Real>(bits & 2U) - 1;
}

inline Real random_normal(std::uint64_t bits)
{
  const auto uniform = [](std::uint64_t z) { return (static_cast<Real>(z >> 12U) + 0.5) * 0x1p-52; };
  return std::sqrt(-2 * std::log(uniform(bits))) * std::cos(2 * std::numbers::pi * uniform(scramble(bits)));
}

} // namespace h2
