#include "exec/cuda/sorting.hpp"

#include <cub/device/device_radix_sort.cuh>

namespace h2::exec::cuda {

cudaError_t sort_pairs(const Sorting &s, void *space, std::size_t &bytes)
{
  return cub::DeviceRadixSort::SortPairs(space, bytes, s.keys, s.sorted_keys, s.values, s.sorted_values, s.count, 0, s.bits);
}

} // namespace h2::exec::cuda
