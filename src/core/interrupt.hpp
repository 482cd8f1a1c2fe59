// A user's wish to stop, which long loops look at.
#pragma once

#include "core/error.hpp"

#include <atomic>

namespace h2 {

inline std::atomic<const volatile int *> interrupt_flag = nullptr;

inline void stop_if_interrupted()
{
  const volatile int *flag = interrupt_flag.load(std::memory_order_relaxed);
  require(flag == nullptr || *flag == 0, Fault::interrupted, "Interrupted");
}

} // namespace h2
