#include "core/threads.hpp"

#include "core/interrupt.hpp"
#include "core/ledger.hpp"

#include <pthread.h>

#include <exception>

namespace h2 {

namespace {

std::atomic<int> threads_wanted = 1;
thread_local int own_thread_number = 0;

// After a fork, GNU OpenMP would wait for ever for threads that the child does not have.
std::atomic<bool> has_lost_threads = false;

} // namespace

void set_threads(int count)
{
  threads_wanted = count;
}

int threads_set()
{
  return threads_wanted;
}

int thread_count()
{
  return stays_alone || has_lost_threads ? 1 : threads_set();
}

int thread_number()
{
  return own_thread_number;
}

void on_each_thread(const std::function<void()> &work)
{
  if (thread_count() == 1) return work();
  [[maybe_unused]] static const int registered = pthread_atfork(nullptr, nullptr, [] { has_lost_threads = true; });
  const Real ceiling = ledger::ceiling;
  const bool may_refuse = ledger::may_refuse;
  Real flops = 0;
  std::atomic<int> next_number = 0;
#pragma omp parallel num_threads(thread_count()) reduction(+ : flops)
  {
    const Scoped alone(stays_alone, true), refuses(ledger::may_refuse, may_refuse);
    const Scoped limit(ledger::ceiling, ceiling), counted(pending_flops, 0.0);
    const Scoped number(own_thread_number, next_number++);
    work();
    flops += pending_flops;
  }
  count_flops(flops);
}

void parallel_runs(Index count, Index grain, const std::function<void(Range)> &work)
{
  const auto run_from = [&](Index first) {
    if (ledger::may_refuse) stop_if_interrupted();
    work({first, std::min(grain, count - first)});
  };
  if (count <= grain || thread_count() == 1) {
    for (Index first = 0; first < count; first += grain) run_from(first);
    return;
  }
  std::atomic<Index> next = 0;
  Index first_failure = count;
  std::exception_ptr failure;
  on_each_thread([&] {
    Index first = 0;
    try {
      while ((first = next.fetch_add(grain)) < count) run_from(first);
    } catch (...) {
      next = count;
#pragma omp critical(h2_failure)
      if (first < first_failure) first_failure = first, failure = std::current_exception();
    }
  });
  if (failure) std::rethrow_exception(failure);
}

} // namespace h2
