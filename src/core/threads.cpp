#include "core/threads.hpp"

#include "core/interrupt.hpp"
#include "core/ledger.hpp"

#include <pthread.h>

#include <exception>
#include <mutex>

#ifdef __SANITIZE_THREAD__
  #include <sanitizer/tsan_interface.h>
#endif

namespace h2 {

namespace {

std::atomic<int> threads_wanted = 1;
thread_local int own_thread_number = 0;

// After a fork, GNU OpenMP would wait for ever for threads that the child does not have.
std::atomic<bool> has_lost_threads = false;

// ThreadSanitizer cannot see into GNU OpenMP, so it is told that what comes before a release happens before what follows an acquire.
enum class Edge { release, acquire };

void tell_sanitizer([[maybe_unused]] Edge edge, [[maybe_unused]] void *token)
{
#ifdef __SANITIZE_THREAD__
  edge == Edge::release ? __tsan_release(token) : __tsan_acquire(token);
#endif
}

[[gnu::no_sanitize("thread")]] void fork_and_join(const std::function<void()> &body)
{
  char fork = 0, join = 0;
  tell_sanitizer(Edge::release, &fork);
#pragma omp parallel num_threads(thread_count())
  {
    tell_sanitizer(Edge::acquire, &fork);
    body();
    tell_sanitizer(Edge::release, &join);
  }
  tell_sanitizer(Edge::acquire, &join);
}

// Counters that order nothing else, and so hide no race from the sanitizer.
template <class T>
T take_next(std::atomic<T> &counter)
{
  return counter.fetch_add(1, std::memory_order_relaxed);
}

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
  std::atomic<Real> flops = 0;
  std::atomic<int> next_number = 0;
  fork_and_join([&] {
    const Scoped alone(stays_alone, true), refuses(ledger::may_refuse, may_refuse);
    const Scoped limit(ledger::ceiling, ceiling), counted(pending_flops, 0.0);
    const Scoped number(own_thread_number, take_next(next_number));
    work();
    flops.fetch_add(pending_flops, std::memory_order_relaxed);
  });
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
  const Index runs = (count + grain - 1) / grain;
  if (run_tasks_instead != nullptr) {
    const Scoped alone(stays_alone, true);
    return run_tasks_instead(runs, [&](Index run) { run_from(run * grain); });
  }
  // Each thread starts on the same part in every loop, which it finds in its cache and frees to its own heap. Then it helps the others.
  struct alignas(128) Part {
    std::atomic<Index> done = 0;
  };
  std::vector<Part> parts(thread_count());
  std::atomic<Index> first_failure = count;
  std::exception_ptr failure;
  std::mutex failing;
  on_each_thread([&] {
    static std::atomic<Index> threads_seen = 0;
    thread_local const Index seat = take_next(threads_seen);
    for (Index turn = 0; turn < length(parts); ++turn) {
      const Index part = (seat + turn) % length(parts), start = runs * part / length(parts), end = runs * (part + 1) / length(parts);
      Index first = 0;
      try {
        while ((first = (start + take_next(parts[part].done)) * grain) < std::min<Index>(end * grain, first_failure)) run_from(first);
      } catch (...) {
        const std::scoped_lock one_at_a_time(failing);
        if (first < first_failure) first_failure = first, failure = std::current_exception();
      }
    }
  });
  if (failure) std::rethrow_exception(failure);
}

} // namespace h2
