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

// A bit for each owner of one of the places. Owner t has the slots from borders[t] up to borders[t + 1].
using Owners = std::uint64_t;
Owners owners_of(const Places &places, std::span<const Index> borders);

// Job i has buffers of jobs.room(i) slots. jobs.work(i, space, sums) fills the second, and jobs.outputs(i) lists where that goes.
template <class Jobs>
void sum_in_order(const Jobs &jobs, Index count, View y, Index threads = thread_count())
{
  const auto sums_of = [](const Output &output, View sums) { return sums.columns(output.first, sums.cols - output.first); };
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
  const Index owner_count = std::min<Index>(threads, std::numeric_limits<Owners>::digits);
  std::vector<Index> starts, borders;
  std::vector<Owners> owners;
  for (Index first = 0; first < count; first += length(owners)) {
    starts.assign(1, 0);
    while (first + length(starts) <= count && (starts.back() < wave_room || length(starts) <= runs_a_thread * threads))
      starts.push_back(starts.back() + jobs.room(first + length(starts) - 1));
    owners.assign(starts.size() - 1, 0);

    // Jobs follow the slots roughly, so evenly spaced ones give borders that even out the sums.
    borders.assign(owner_count, 0);
    for (Index t = 1; t < owner_count; ++t)
      for (const Output &output : jobs.outputs(first + t * length(owners) / owner_count)) {
        for (const Range range : output.places.ranges) borders[t] = std::max(borders[t], range.end() - 1);
        for (const Index slot : output.places.slots) borders[t] = std::max(borders[t], slot);
      }
    borders.push_back(y.cols);
    std::ranges::sort(borders);

    const Scratch wave(y.rows, starts.back());
    const auto buffer = [&](Index j) { return wave.columns(starts[j], starts[j + 1] - starts[j]); };
    const auto work = [&](Index j) {
      const Scratch space(y.rows, buffer(j).cols);
      jobs.work(first + j, space, buffer(j));
      for (const Output &output : jobs.outputs(first + j)) owners[j] |= owners_of(output.places, borders);
    };
    parallel_for(length(owners), work, std::max<Index>(1, length(owners) / (runs_a_thread * threads)));

    parallel_for(owner_count, [&](Index t) {
      const Range owned{borders[t], borders[t + 1] - borders[t]};
      const Owners self = Owners{1} << t;
      for (Index j = 0; j < length(owners); ++j) {
        if ((owners[j] & self) == 0) continue;
        for (const Output &output : jobs.outputs(first + j))
          if (owners[j] == self) scatter_add(output.places, sums_of(output, buffer(j)), y);
          else scatter_add(output.places, sums_of(output, buffer(j)), y, owned);
      }
    });
  }
}

} // namespace h2::exec::on_cpu
