// Loops on the threads of a process. Only the calling thread talks to MPI or PETSc.
#pragma once

#include "core/types.hpp"

#include <functional>
#include <vector>

namespace h2 {

constexpr int most_threads = 1024;

void set_threads(int count);
int threads_set();

// While this is true, the loops of this thread stay on it. It is so within any parallel loop.
inline thread_local bool stays_alone = false;

// Those that a loop would have now, and the calling one's number among them.
int thread_count();
int thread_number();

// Calls work(run) for runs of `grain` indices that cover [0, count), on any threads in any order. If some throw, this throws the error
// of the first. The threads inherit the ledger's ceiling, and hand back their flops.
void parallel_runs(Index count, Index grain, const std::function<void(Range)> &work);

template <class Work>
void parallel_for(Index count, Work &&work, Index grain = 1)
{
  parallel_runs(count, grain, [&](Range run) {
    for (const Index i : each(run)) work(i);
  });
}

template <class Work>
void parallel_each(const std::vector<Index> &items, Work &&work, Index grain = 1)
{
  parallel_for(
      length(items), [&](Index i) { work(items[i]); }, grain);
}

// result(run) for each of those runs, in their order. What is made of them does not depend on the threads.
template <class Result>
auto list_of_runs(Index count, Index grain, Result &&result)
{
  std::vector<decltype(result(Range{}))> list((count + grain - 1) / grain);
  parallel_runs(count, grain, [&](Range run) { list[run.first / grain] = result(run); });
  return list;
}

// The sums over those runs of the `width` values to which add(run, sums) adds.
template <class Add>
std::vector<Real> sums_of_runs(Index count, Index grain, Index width, Add &&add)
{
  const auto of_run = [&](Range run) {
    std::vector<Real> own(width);
    add(run, own);
    return own;
  };
  std::vector<Real> sums(width);
  for (const std::vector<Real> &part : list_of_runs(count, grain, of_run))
    for (Index k = 0; k < width; ++k) sums[k] += part[k];
  return sums;
}

// A grain for indices that cost a few nanoseconds each.
constexpr Index long_run = 16384;

// Resizes an empty vector of plain values. Its pages are first touched on threads, since that costs several times as much as filling them.
template <class T>
void resize_on_threads(std::vector<T> &values, Index count)
{
  constexpr Index page = 4096, grain = 512; // bytes, and pages
  values.reserve(count);
  auto *const bytes = reinterpret_cast<volatile char *>(values.data());
  const auto touch = [&](Index i) { bytes[i * page] = 0; };
  if (thread_count() > 1) parallel_for(count * Index{sizeof(T)} / page, touch, grain);
  values.resize(count);
}

// If set, it gets the tasks of each loop in place of the threads, and runs them one by one. A benchmark times them so.
inline void (*run_tasks_instead)(Index count, const std::function<void(Index)> &task) = nullptr;

// Calls work() once on each thread.
void on_each_thread(const std::function<void()> &work);

// Workspace for each thread of the loops that follow.
template <class T>
class PerThread {
public:
  template <class... Arguments>
  explicit PerThread(const Arguments &...arguments) : slots_(thread_count(), Slot{T(arguments...)})
  {
  }

  T &local() { return slots_[slots_.size() > 1 ? thread_number() : 0].value; }

private:
  struct alignas(128) Slot {
    T value;
  };
  std::vector<Slot> slots_;
};

} // namespace h2
