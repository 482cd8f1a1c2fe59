#include "sys/thread_option.hpp"

#include "core/threads.hpp"
#include "sys/control_group.hpp"
#include "sys/options.hpp"

#include <petsch2.h>
#include <sched.h>

#include <cstdlib>

extern "C" int omp_get_num_procs();
extern "C" int omp_get_proc_bind(); // 0 if threads are not tied to cores

namespace h2 {

namespace {

bool threads_are_chosen = false;

// The mask is read anew, since LLVM's OpenMP keeps the count that it started with. But OMP_PROC_BIND narrows this thread's to one core.
int cores_in_affinity()
{
#ifdef __linux__
  cpu_set_t mask;
  if (omp_get_proc_bind() == 0 && sched_getaffinity(0, sizeof mask, &mask) == 0) return CPU_COUNT(&mask);
#endif
  return omp_get_num_procs();
}

int available_cores()
{
  static const Real quota = std::ceil(control_group_cores("/proc/self/cgroup", "/sys/fs/cgroup"));
  return static_cast<int>(std::clamp<Real>(std::min<Real>(cores_in_affinity(), quota), 1, most_threads));
}

// Of MPI's world, since PETSc's may be a part of it.
bool has_other_processes()
{
  int started = 0;
  int ended = 0;
  int size = 1;
  MPI_Initialized(&started);
  MPI_Finalized(&ended);
  if (started != 0 && ended == 0) MPI_Comm_size(MPI_COMM_WORLD, &size);
  return size > 1;
}

int default_threads()
{
  const char *variable = std::getenv("OMP_NUM_THREADS"); // a list, whose first number is for the outermost loops
  const long asked = variable != nullptr ? std::strtol(variable, nullptr, 10) : 0;
  if (asked > 0) return static_cast<int>(std::min<long>(asked, most_threads));
  return has_other_processes() ? 1 : available_cores();
}

void choose_threads(PetscInt count)
{
  require(count == PETSC_DECIDE || (count >= 1 && count <= most_threads), Fault::out_of_range,
          "The number of threads (-h2_threads) must lie between 1 and ", most_threads, ", or be PETSC_DECIDE, but is ", count);
  threads_are_chosen = count != PETSC_DECIDE;
  set_threads(threads_are_chosen ? static_cast<int>(count) : default_threads());
}

} // namespace

void read_thread_option()
{
  PetscInt count = threads_are_chosen ? threads_set() : PETSC_DECIDE;
  check(PetscOptionsGetInt(nullptr, nullptr, "-h2_threads", &count, nullptr));
  choose_threads(count);
}

} // namespace h2

PetscErrorCode PetscH2SetThreads(PetscInt count)
{
  return h2::guarded([&] {
    h2::choose_threads(count);
    if (count == PETSC_DECIDE && PetscInitializeCalled) h2::read_thread_option();
  });
}

PetscErrorCode PetscH2GetThreads(PetscInt *count)
{
  return h2::guarded([&] { h2::give(count, h2::threads_are_chosen ? h2::threads_set() : h2::default_threads()); });
}

PetscErrorCode PetscH2GetAvailableCores(PetscInt *count)
{
  return h2::guarded([&] { h2::give(count, h2::available_cores()); });
}
