// All that the kernels and the module take from CUDA. The tests have another such file, with which the same sources run on a host.
#pragma once

#include "exec/cuda/module.hpp"

#include <cuda_runtime.h>

namespace h2::exec::cuda {

// The threads of a block. All of them run a kernel's body alike, and only within each() may they differ, or write.
struct Team {
  Index block;

  // Calls body(i) for each i below `count`, and waits for all.
  template <class Body>
  __device__ void each(Index count, Body body) const
  {
    for (int i = threadIdx.x; i < count; i += team_size) body(i);
    __syncthreads();
  }
};

// An array of team_size values that the team shares.
template <class T>
__device__ T *shared_values()
{
  __shared__ T values[team_size];
  return values;
}

template <class T>
__device__ const T &at(const Array<T> &array, Index i)
{
  return array.data[i];
}

__device__ inline Value load(const Array<Value> &values, Index i)
{
  return values.data[i];
}

__device__ inline void store(const Array<Value> &values, Index i, Value value)
{
  values.data[i] = value;
}

template <class Arguments>
__global__ void __launch_bounds__(team_size) kernel(const Arguments arguments, const Slots slots)
{
  run(Team{blockIdx.x}, arguments, slots);
}

template <class Arguments>
cudaError_t launch_blocks(const Arguments &arguments, const Slots &slots, unsigned blocks)
{
  kernel<<<blocks, team_size>>>(arguments, slots);
  return cudaGetLastError();
}

} // namespace h2::exec::cuda
