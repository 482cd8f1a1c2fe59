#include "core/arena.hpp"

#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <fstream>
#include <new>

namespace h2 {

void Arena::Unmap::operator()(std::byte *start) const
{
  munmap(start, size);
}

void *Arena::take_bytes(Index count)
{
  constexpr Index slack = 256, huge_page = Index{1} << 21;
  count = round_up(count, 32);
  if (count + slack > left_) {
    const Index size = std::max(count + slack, std::clamp<Index>(taken_, huge_page / 8, 32 * huge_page));
    const auto mapped = static_cast<std::size_t>(size);
    void *start = mmap(nullptr, mapped, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (start == MAP_FAILED) throw std::bad_alloc(); // NOLINT(performance-no-int-to-ptr): the system's macro
#ifdef MADV_HUGEPAGE
    madvise(start, mapped, MADV_HUGEPAGE);
#endif
    next_ = static_cast<std::byte *>(start), left_ = size;
    chunks_.emplace_back(next_, Unmap{mapped});
  }
  void *result = next_;
  next_ += count, left_ -= count, taken_ += count;
  return result;
}

Real machine_memory()
{
  Real bytes = static_cast<Real>(sysconf(_SC_PHYS_PAGES)) * static_cast<Real>(sysconf(_SC_PAGESIZE));
  for (const char *path : {"/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"})
    if (Real limit = 0; std::ifstream(path) >> limit && limit > 0) bytes = std::min(bytes, limit);
  return bytes;
}

} // namespace h2
