#include "core/arena.hpp"

#include "core/ledger.hpp"

#include <sys/mman.h>

#include <algorithm>
#include <mutex>

namespace h2 {

void Arena::Unmap::operator()(std::byte *start) const
{
  munmap(start, size);
  ledger::add(-static_cast<Index>(size));
}

void *Arena::take_bytes(Index count)
{
  constexpr Index slack = 256, huge_page = Index{1} << 21;
  static std::mutex turn;
  const std::scoped_lock lock(turn);
  count = round_up(count, 32);
  if (count + slack > left_) {
    const Index size = std::max(count + slack, std::clamp<Index>(taken_ / 4, huge_page / 8, 32 * huge_page));
    ledger::require_room(size);
    const auto mapped = static_cast<std::size_t>(size);
    void *start = mmap(nullptr, mapped, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (start == MAP_FAILED) throw std::bad_alloc(); // NOLINT(performance-no-int-to-ptr): the system's macro
    ledger::add(size);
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

} // namespace h2
