// The arguments of the device's one library call. They stand apart, so that it is seldom compiled again.
#pragma once

#include <cstdint>

namespace h2::exec::cuda {

// A stable sort of pairs, by the last `bits` of their keys.
struct Sorting {
  const std::uint32_t *keys, *values;
  std::uint32_t *sorted_keys, *sorted_values;
  std::uint32_t count;
  int bits;
};

} // namespace h2::exec::cuda
