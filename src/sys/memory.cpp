#include "sys/memory.hpp"

#include "core/dense.hpp"
#include "core/scratch.hpp"
#include "core/threads.hpp"
#include "sys/control_group.hpp"

#include <petscsys.h>
#include <sys/resource.h>
#include <unistd.h>

#include <fstream>
#include <thread>

namespace h2 {

namespace {

Real page_size()
{
  return static_cast<Real>(sysconf(_SC_PAGESIZE));
}

// In bytes; zeros where there is no /proc.
struct ProcessSize {
  Real mapped, resident, data;
};

ProcessSize process_size()
{
  Real mapped = 0, resident = 0, shared = 0, code = 0, libraries = 0, data = 0;
  std::ifstream("/proc/self/statm") >> mapped >> resident >> shared >> code >> libraries >> data;
  return {mapped * page_size(), (resident - shared) * page_size(), data * page_size()};
}

// What `ulimit -v` and `ulimit -d` leave.
Real spare_address_space()
{
  const auto limit_of = [](auto resource) {
    rlimit limit{};
    return getrlimit(resource, &limit) == 0 && limit.rlim_cur != RLIM_INFINITY ? static_cast<Real>(limit.rlim_cur) : infinity;
  };
  const ProcessSize size = process_size();
  return std::max(0.0, std::min(limit_of(RLIMIT_AS) - size.mapped, limit_of(RLIMIT_DATA) - size.data));
}

// Only a communicator that holds them all can count the program's processes on this machine. For any other, the launcher tells.
Index processes_on_machine(const Comm &comm)
{
  const Index counted = comm.size_on_machine(), all = Comm(PETSC_COMM_WORLD).size();
  if (comm.size() >= all) return counted;
  for (const char *name : {"OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS"})
    if (const char *value = std::getenv(name)) return std::max<Index>(counted, std::atoi(value));
  return std::max(counted, std::min<Index>(all, std::thread::hardware_concurrency()));
}

// OpenBLAS maps a work space for each thread at its first large call, and if it cannot, tries again for ever.
void start_blas(const Comm &comm, const char *phase)
{
  static int started = 0; // threads
  comm.together([&] {
    if (started >= thread_count()) return;
    const Real spare = spare_address_space(), work_space = 129 * mebibyte * (thread_count() - started);
    require(spare > work_space, Fault::memory, phase, " is out of memory: BLAS needs ", work_space / mebibyte,
            " MiB of address space, and ", std::round(spare / mebibyte), " are left. Raise the limit of ulimit -v or -d");
    started = LU(Matrix::identity(2)).singular() ? 0 : thread_count();
  });
}

} // namespace

Real automatic_memory_limit(const Comm &comm)
{
  constexpr Real counted = 0.75; // the rest is for what the ledger does not see: indices, messages and PETSc's vectors
  static const Real program = process_size().resident;
  const Real machine =
      std::min(static_cast<Real>(sysconf(_SC_PHYS_PAGES)) * page_size(), control_group_limit("/proc/self/cgroup", "/sys/fs/cgroup"));
  const Real share = machine / static_cast<Real>(processes_on_machine(comm)) - program;
  return comm.min(std::max(1.0, counted * std::min(share, spare_address_space() + static_cast<Real>(ledger::bytes))));
}

void within_memory_limit(const Comm &comm, const char *phase, Real limit, Index held, const std::function<void()> &work)
{
  start_blas(comm, phase);
  release_scratch();
  const Real others = limit > 0 ? static_cast<Real>(ledger::bytes - held) : 0;
  if (limit == 0) limit = automatic_memory_limit(comm);
  try {
    const Scoped ceiling(ledger::ceiling, others + limit);
    const Scoped alone(ledger::may_refuse, comm.size() == 1);
    work();
  } catch (...) {
    const Error error = current_error();
    if (error.fault != Fault::memory) throw;
    release_scratch();
    throw Error(Fault::memory, text(phase, " is out of memory, under a limit of ", std::lround(limit / mebibyte),
                                    " MiB on one process (-mat_h2_memory_limit). ", error.what()));
  }
}

} // namespace h2
