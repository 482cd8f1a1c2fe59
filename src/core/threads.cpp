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
  // Each thread starts on the same part in every loop, which it finds in its cache and frees to its own heap. Then it helps the others.
  struct alignas(128) Part {
    std::atomic<Index> done = 0;
  };
  const Index runs = (count + grain - 1) / grain;
  std::vector<Part> parts(thread_count());
  std::atomic<Index> first_failure = count;
  std::exception_ptr failure;
  on_each_thread([&] {
    static std::atomic<Index> threads_seen = 0;
    thread_local const Index seat = threads_seen++;
    for (Index turn = 0; turn < length(parts); ++turn) {
      const Index part = (seat + turn) % length(parts), start = runs * part / length(parts), end = runs * (part + 1) / length(parts);
      Index first = 0;
      try {
        while ((first = (start + parts[part].done++) * grain) < std::min<Index>(end * grain, first_failure)) run_from(first);
      } catch (...) {
#pragma omp critical(h2_failure)
        if (first < first_failure) first_failure = first, failure = std::current_exception();
      }
    }
  });
  if (failure) std::rethrow_exception(failure);
}

} // namespace h2
