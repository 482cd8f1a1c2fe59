// A user's wish to stop, which long loops look at.
#pragma once

#include "core/error.hpp"
#include "core/types.hpp"

#include <atomic>

namespace h2 {

#ifdef PETSC_USE_64BIT_INDICES
using Flag = const volatile std::int64_t;
#else
using Flag = const volatile int;
#endif

inline std::atomic<Flag *> interrupt_flag = nullptr;

inline void stop_if_interrupted()
{
  Flag *flag = interrupt_flag.load(std::memory_order_relaxed);
  require(flag == nullptr || *flag == 0, Fault::interrupted, "Interrupted");
}

} // namespace h2
