// The count of the bytes in this process's matrices and arenas, and a ceiling on it.
#pragma once

#include "core/types.hpp"

#include <atomic>
#include <new>

namespace h2::ledger {

inline std::atomic<Index> bytes = 0;
inline thread_local Real ceiling = infinity;

// The ceiling holds only where the other processes would learn of a refusal. Elsewhere they would wait for ever.
inline thread_local bool may_refuse = false;

inline void require_room(Index more)
{
  if (may_refuse && static_cast<Real>(bytes.load(std::memory_order_relaxed) + more) > ceiling) throw std::bad_alloc();
}

inline void add(Index change)
{
  bytes.fetch_add(change, std::memory_order_relaxed);
}

inline Real room()
{
  return ceiling - static_cast<Real>(bytes);
}

} // namespace h2::ledger
