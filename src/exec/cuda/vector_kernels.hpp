// Arithmetic on blocks of vectors, and lists of numbers.
#pragma once

#include "exec/cuda/sums.hpp"

namespace h2::exec::cuda {

__device__ inline void run(const Team &team, const Combine &step, const Slots &)
{
  for_each_number(team, step.count * step.size, [&](Index i) {
    const bool by_vector = step.y.entry_step == 1; // so that neighbouring threads write neighbouring values
    const Index w = by_vector ? i / step.size : i % step.count, j = by_vector ? i % step.size : i / step.count;
    const double a = step.a[step.are_alike ? 0 : w], b = step.b[step.are_alike ? 0 : w];
    Value sum = value_of(0);
    if (a != 0) {
      const Index from = step.from.size > 0 ? at(step.from, j) : j;
      sum = a * step.factor * conjugate_if(step.conjugates, load(step.x.values, w * step.x.vector_step + from * step.x.entry_step));
      if (step.diagonal.size > 0) sum = at(step.diagonal, j) * sum;
    }
    const Index place = w * step.y.vector_step + (step.to.size > 0 ? at(step.to, j) : j) * step.y.entry_step;
    store(step.y.values, place, b != 0 ? sum + b * load(step.y.values, place) : sum);
  });
}

__device__ inline void run(const Team &team, const Dots &step, const Slots &)
{
  const Index first = team.block * Dots::run;
  const auto entry = [&](const Strided &x, Index w, Index j) { return at(x.values, w * x.vector_step + (first + j) * x.entry_step); };
  multiply(
      team, step.count, smaller(step.size - first, +Dots::run), step.x.entry_step == 1,
      [&](Index w, Index j) { return conjugate_if(true, entry(step.x, w, j)) * entry(step.y, w, j); },
      [&](Index w, Value sum) { store(step.sums, team.block * step.count + w, real_part(sum)); });
}

__device__ inline void run(const Team &team, const ListRanges &step, const Slots &)
{
  for_each_number(team, step.ranges.size * ListRanges::threads, [&](Index i) {
    const ListRanges::Job range = at(step.ranges, i / ListRanges::threads);
    for (Index k = i % ListRanges::threads; k < range.size; k += ListRanges::threads)
      store(step.list, range.offset + k, static_cast<std::uint32_t>(range.first + k));
  });
}

__device__ inline void run(const Team &team, const CountUp &step, const Slots &)
{
  for_each_number(team, step.list.size, [&](Index i) { store(step.list, i, static_cast<std::uint32_t>(i)); });
}

__device__ inline void run(const Team &team, const FindFirsts &step, const Slots &)
{
  for_each_number(team, step.firsts.size, [&](Index j) {
    Index low = 0, high = step.keys.size;
    while (low < high) {
      const Index middle = (low + high) / 2;
      if (at(step.keys, middle) < step.lowest + j) low = middle + 1;
      else high = middle;
    }
    store(step.firsts, j, static_cast<std::uint32_t>(low));
  });
}

} // namespace h2::exec::cuda
