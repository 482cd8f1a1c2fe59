// Jobs that add to the same slots, with no locks, and with the same bits on any number of threads.
//
// A job writes its sums to a buffer, and each slot gains those in the order of the jobs. One thread adds them at once. Several take a
// wave of jobs, and then each adds all of the wave's sums that fall into the slots it owns.
#pragma once

#include "core/scratch.hpp"
#include "core/simd.hpp"
#include "core/threads.hpp"
#include "exec/batches.hpp"

namespace h2::exec::on_cpu {

// Slots, and the column at which their sums start in a job's buffer.
struct Output {
  Places places;
  Index first = 0;
};

// packed = x(places).
void gather(const Places &places, ConstView x, View packed);

// y(places) += packed; and the same for those of the places that lie in `owned`.
void scatter_add(const Places &places, ConstView packed, View y);
void scatter_add(const Places &places, ConstView packed, View y, Range owned);

// Widens `hull` to hold the places.
void include(const Places &places, Range &hull);

// Job i has buffers of jobs.room(i) slots. jobs.work(i, space, sums) fills the second, and jobs.outputs(i) lists where that goes.
template <class Jobs>
void sum_in_order(const Jobs &jobs, Index count, View y)
{
  const auto sums_of = [](const Output &output, View sums) { return sums.columns(output.first, sums.cols - output.first); };
  const Index threads = thread_count();
  if (threads == 1) {
    for (Index i = 0; i < count; ++i) {
      const Index room = jobs.room(i);
      const Scratch both(y.rows, 2 * room);
      const View sums = both.columns(room, room);
      jobs.work(i, both.columns(0, room), sums);
      for (const Output &output : jobs.outputs(i)) scatter_add(output.places, sums_of(output, sums), y);
    }
    return;
  }

  constexpr Index cached_values = 65536; // a thread's sums in a wave, which stay in its second-level cache
  constexpr Index runs_a_thread = 8;     // which even out their times; a wave has as many jobs at least
  const Index wave_room = threads * cached_values / y.rows;
  std::vector<Index> starts, borders(threads + 1);
  std::vector<Range> hulls;
  for (Index first = 0; first < count; first += length(hulls)) {
    starts.assign(1, 0);
    while (first + length(starts) <= count && (starts.back() < wave_room || length(starts) <= runs_a_thread * threads))
      starts.push_back(starts.back() + jobs.room(first + length(starts) - 1));
    hulls.assign(starts.size() - 1, Range());
    const Scratch wave(y.rows, starts.back());
    const auto buffer = [&](Index j) { return wave.columns(starts[j], starts[j + 1] - starts[j]); };
    const auto work = [&](Index j) {
      const Scratch space(y.rows, buffer(j).cols);
      jobs.work(first + j, space, buffer(j));
      for (const Output &output : jobs.outputs(first + j)) include(output.places, hulls[j]);
    };
    parallel_for(length(hulls), work, length(hulls) / (runs_a_thread * threads) + 1);

    for (Index t = 1; t < threads; ++t) borders[t] = hulls[t * length(hulls) / threads].end();
    borders[threads] = y.cols;
    std::ranges::sort(borders);
    parallel_for(threads, [&](Index t) {
      const Range owned{borders[t], borders[t + 1] - borders[t]};
      for (Index j = 0; j < length(hulls); ++j) {
        if (!hulls[j].overlaps(owned)) continue;
        const bool is_inside = owned.first <= hulls[j].first && hulls[j].end() <= owned.end();
        for (const Output &output : jobs.outputs(first + j))
          if (is_inside) scatter_add(output.places, sums_of(output, buffer(j)), y);
          else scatter_add(output.places, sums_of(output, buffer(j)), y, owned);
      }
    });
  }
}

} // namespace h2::exec::on_cpu
