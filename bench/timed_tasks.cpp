// Turns the times that a benchmark prints into bounds for ideal threads, as many as -h2_threads gives.
//
// The tasks of each parallel loop run one by one, and are timed. Each is dealt to the thread that would be free first, and the clock
// advances by the time of the busiest. So memory and barriers are free, but serial work and uneven tasks count in full.
#include "core/threads.hpp"
#include "ideal_clock.hpp"

#include <algorithm>

namespace {

using bench::processor_seconds, bench::saved_seconds;

void time_tasks(h2::Index count, const std::function<void(h2::Index)> &task)
{
  std::vector<double> busy(h2::threads_set());
  const double start = processor_seconds();
  double last = start;
  for (h2::Index i = 0; i < count; ++i) {
    task(i);
    const double now = processor_seconds();
    *std::ranges::min_element(busy) += now - last;
    last = now;
  }
  saved_seconds += last - start - std::ranges::max(busy);
}

[[maybe_unused]] const auto installed = h2::run_tasks_instead = time_tasks;

} // namespace
