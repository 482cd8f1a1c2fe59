// The clock of a process on an ideal machine: its processor time, less what that machine would have saved.
#pragma once

#include <ctime>

namespace bench {

inline double saved_seconds = 0;

inline double processor_seconds()
{
  timespec now{};
  clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
  return static_cast<double>(now.tv_sec) + 1e-9 * static_cast<double>(now.tv_nsec);
}

} // namespace bench
