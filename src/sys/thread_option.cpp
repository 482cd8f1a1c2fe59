#include "sys/thread_option.hpp"

#include "core/threads.hpp"
#include "sys/options.hpp"

#include <petsch2.h>

void h2::read_thread_option()
{
  PetscInt count = threads_set();
  check(PetscOptionsGetInt(nullptr, nullptr, "-h2_threads", &count, nullptr));
  check(PetscH2SetThreads(count));
}

PetscErrorCode PetscH2SetThreads(PetscInt count)
{
  return h2::guarded([&] {
    h2::require(count >= 1 && count <= h2::most_threads, h2::Fault::out_of_range,
                "The number of threads (-h2_threads) must lie between 1 and ", h2::most_threads, ", but is ", count);
    h2::set_threads(static_cast<int>(count));
  });
}

PetscErrorCode PetscH2GetThreads(PetscInt *count)
{
  return h2::guarded([&] { h2::give(count, h2::threads_set()); });
}
