// Stands in for the file of this name in src/, so that the module's own sources run on a host, a thread at a time.
//
// The device's addresses are ones at which the host faults, and its fresh memory holds NaNs. A kernel that is given an address of the
// host, leaves an array, or touches a slot that another thread writes with no barrier between, ends the program.
// PETSCH2_EMULATED_BYTES limits the memory.
#pragma once

#include "exec/cuda/module.hpp"

#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <map>
#include <vector>

#define __device__

namespace h2::exec::cuda {

namespace emulation {

inline void insist(bool condition, const char *fault)
{
  if (condition) return;
  std::fprintf(stderr, "Emulated GPU: %s\n", fault);
  std::abort();
}

constexpr std::uintptr_t device_bit = std::uintptr_t{1} << 55U;

template <class T>
T *on_host(T *address)
{
  const auto bits = reinterpret_cast<std::uintptr_t>(address);
  insist((bits & device_bit) != 0, "an address of the host");
  return reinterpret_cast<T *>(bits ^ device_bit);
}

inline std::map<const char *, Index> allocations; // their sizes, by their start on the host
inline Index bytes_taken = 0;

inline void *allocated(const void *address, Index bytes)
{
  const char *start = on_host(static_cast<const char *>(address));
  auto place = allocations.upper_bound(start);
  insist(place != allocations.begin(), "a copy outside any allocation");
  --place;
  insist(start + bytes <= place->first + place->second, "a copy past an allocation");
  return const_cast<char *>(start);
}

// Each call of a body in each() is a tick.
inline Index tick = 0, launch_start = 0, block_start = 0, phase_start = 0;

// Whether nothing orders that tick before the present one.
inline bool is_concurrent(Index earlier)
{
  return (earlier > launch_start && earlier <= block_start) || (earlier > phase_start && earlier != tick);
}

struct Touches {
  Index write = 0, read = 0;
};
inline std::vector<Touches> touches; // of each value in the slots

} // namespace emulation

struct Team {
  Index block;

  template <class Body>
  void each(Index count, Body body) const
  {
    emulation::phase_start = emulation::tick;
    for (auto i = static_cast<int>(count) - 1; i >= 0; --i) {
      ++emulation::tick;
      body(i);
    }
  }
};

template <class T>
T *shared_values()
{
  static T values[team_size];
  return values;
}

template <class T>
T &at(const Array<T> &array, Index i)
{
  emulation::insist(i >= 0 && i < array.size, "an index outside its array");
  return emulation::on_host(array.data)[i];
}

inline Value load(const Array<Value> &values, Index i)
{
  using namespace emulation;
  const Value value = at(values, i);
  insist(!is_concurrent(touches[i].write), "a read of what another thread writes");
  if (!is_concurrent(touches[i].read)) touches[i].read = tick;
  return value;
}

inline void store(const Array<Value> &values, Index i, Value value)
{
  using namespace emulation;
  at(values, i) = value;
  insist(!is_concurrent(touches[i].write) && !is_concurrent(touches[i].read), "a write to what another thread touches");
  touches[i].write = tick;
}

enum cudaError_t { cudaSuccess, cudaErrorMemoryAllocation };
enum cudaMemcpyKind { cudaMemcpyHostToDevice, cudaMemcpyDeviceToHost };
struct cudaDeviceProp {
  const char *name = "emulated on the host";
};

template <class Arguments>
cudaError_t launch_blocks(const Arguments &arguments, const Slots &slots, unsigned blocks)
{
  using namespace emulation;
  insist(blocks > 0, "an empty grid");
  if (static_cast<Index>(touches.size()) < slots.values.size) touches.resize(slots.values.size);
  launch_start = tick;
  for (Index block = Index{blocks} - 1; block >= 0; --block) {
    block_start = tick;
    run(Team{block}, arguments, slots);
  }
  return cudaSuccess;
}

inline cudaError_t cudaMalloc(void **start, Index bytes)
{
  using namespace emulation;
  const char *limit = std::getenv("PETSCH2_EMULATED_BYTES");
  if (limit != nullptr && bytes_taken + bytes > std::atoll(limit)) return cudaErrorMemoryAllocation;
  char *own = new char[bytes];
  std::memset(own, 0xff, bytes);
  allocations[own] = bytes;
  bytes_taken += bytes;
  *start = reinterpret_cast<void *>(reinterpret_cast<std::uintptr_t>(own) | device_bit);
  return cudaSuccess;
}

inline cudaError_t cudaFree(void *start)
{
  using namespace emulation;
  const char *own = on_host(static_cast<char *>(start));
  bytes_taken -= allocations.at(own);
  allocations.erase(own);
  delete[] own;
  return cudaSuccess;
}

inline cudaError_t cudaMemcpy(void *to, const void *from, Index bytes, cudaMemcpyKind kind)
{
  if (kind == cudaMemcpyHostToDevice) std::memcpy(emulation::allocated(to, bytes), from, bytes);
  else std::memcpy(to, emulation::allocated(from, bytes), bytes);
  return cudaSuccess;
}

inline cudaError_t cudaGetDeviceCount(int *count)
{
  *count = 1;
  return cudaSuccess;
}

inline cudaError_t cudaGetDeviceProperties(cudaDeviceProp *, int)
{
  return cudaSuccess;
}

inline cudaError_t cudaSetDevice(int)
{
  return cudaSuccess;
}

inline cudaError_t cudaDeviceSynchronize()
{
  return cudaSuccess;
}

inline cudaError_t cudaGetLastError()
{
  return cudaSuccess;
}

inline const char *cudaGetErrorString(cudaError_t)
{
  return "out of memory";
}

} // namespace h2::exec::cuda
