// The primitives on the device. Each slot has one writer in a launch, so there are no atomics, and the bits repeat.
#pragma once

#include "exec/cuda/values.hpp"

namespace h2::exec::cuda {

// One of the vectors in the slots.
struct Vector {
  const Slots &slots;
  Index number;

  __device__ Value operator[](Index slot) const { return load(slots.values, slot * slots.width + number); }
  __device__ void set(Index slot, Value value) const { store(slots.values, slot * slots.width + number, value); }
  __device__ void add(Index slot, Value value) const { set(slot, (*this)[slot] + value); }
};

template <int Count>
struct Sums {
  Value of[Count];
};

// For each i below m, calls use(i, sums) once term(i, p, sums) has added to them for each p below n. Few sums are split among several
// threads each. So are any whose terms are `adjacent` in memory, which those threads then read together.
template <int Count, class Term, class Use>
__device__ void sum_each(const Team &team, Index m, Index n, bool adjacent, Term term, Use use)
{
  constexpr int sector = 4; // doubles that the device reads at once
  int lanes = adjacent ? sector : 1;
  while (2 * lanes * m <= team_size && 2 * lanes * lanes <= n) lanes *= 2;
  const int rows = team_size / lanes;
  Sums<Count> *partial = shared_values<Sums<Count>>();
  for (Index first = 0; first < m; first += rows) {
    const Index count = m - first < rows ? m - first : rows;
    team.each(team_size, [&](int thread) {
      const int i = adjacent ? thread / lanes : thread % rows, lane = adjacent ? thread % lanes : thread / rows;
      Sums<Count> sums{};
      for (int p = lane; i < count && p < n; p += lanes) term(first + i, p, sums.of);
      partial[lane * rows + i] = sums;
    });
    team.each(count, [&](int i) {
      Sums<Count> sums = partial[i];
      for (int lane = 1; lane < lanes; ++lane)
        for (int k = 0; k < Count; ++k) sums.of[k] = sums.of[k] + partial[lane * rows + i].of[k];
      use(first + i, sums.of);
    });
  }
}

// use(i, the sum over p of term(i, p)).
template <class Term, class Use>
__device__ void multiply(const Team &team, Index m, Index n, bool adjacent, Term term, Use use)
{
  sum_each<1>(
      team, m, n, adjacent, [&](Index i, Index p, Value *sum) { *sum = *sum + term(i, p); },
      [&](Index i, const Value *sum) { use(i, *sum); });
}

// Calls body(j, vector) for the block's share of the values of `count` slots.
template <class Body>
__device__ void for_each_value(const Team &team, const Slots &slots, Index count, Body body)
{
  team.each(team_size, [&](int thread) {
    const Index i = team.block * team_size + thread;
    if (i < count * slots.width) body(i / slots.width, Vector{slots, i % slots.width});
  });
}

__device__ inline void run(const Team &team, const ScaleSlots &step, const Slots &slots)
{
  for_each_value(team, slots, step.count, [&](Index j, const Vector &z) {
    z.set(step.first + j, step.factors.size > 0 ? at(step.factors, j) * z[step.first + j] : value_of(0));
  });
}

__device__ inline void run(const Team &team, const GatherSums &step, const Slots &slots)
{
  for_each_value(team, slots, step.first_source.size - 1, [&](Index j, const Vector &z) {
    const Index first = at(step.first_source, j), end = at(step.first_source, j + 1);
    if (first == end) return;
    Value sum = z[step.to + j];
    for (Index p = first; p < end; ++p) sum = sum + z[step.sums + at(step.sources, p)];
    z.set(step.to + j, sum);
  });
}

__device__ inline void run(const Team &team, const MoveSlots &step, const Slots &slots)
{
  const MoveSlots::Job job = at(step.jobs, team.block);
  team.each(job.size * slots.width, [&](int i) {
    const Index to = job.to * slots.width + i;
    const Value value = load(slots.values, job.from * slots.width + i);
    store(slots.values, to, step.adds ? load(slots.values, to) + value : value);
  });
}

__device__ inline void run(const Team &team, const InterpolateSlots &step, const Slots &slots)
{
  const InterpolateSlots::Job job = at(step.jobs, team.block / slots.width);
  const Vector z{slots, team.block % slots.width};
  const auto entry = [&](Index i, Index j, bool conjugated) {
    return conjugate_if(conjugated, at(step.matrices, job.matrix + i + j * job.rows));
  };
  const auto row_slot = [&](Index i) { return job.large + (job.row_list >= 0 ? at(step.indices, job.row_list + i) : i); };
  const auto picked_slot = [&](Index j) { return job.large + at(step.indices, job.picks + j); };
  if (!step.to_small) {
    multiply(
        team, job.rows, job.cols, false, [&](Index i, Index j) { return entry(i, j, step.conjugated) * z[job.small + j]; },
        [&](Index i, Value sum) { z.add(row_slot(i), sum); });
    team.each(job.pick_count, [&](int j) { z.add(picked_slot(j), z[job.small + job.first_pick + j]); });
    return;
  }
  team.each(job.small_size, [&](int j) {
    const Index pick = j - job.first_pick;
    z.set(job.small + j, pick >= 0 && pick < job.pick_count ? z[picked_slot(pick)] : value_of(0));
  });
  multiply(
      team, job.cols, job.rows, true, [&](Index j, Index i) { return entry(i, j, step.conjugated) * z[row_slot(i)]; },
      [&](Index j, Value sum) { z.add(job.small + j, sum); });
  if (job.complement == 0) return;
  multiply(
      team, job.rows, job.cols, false, [&](Index i, Index j) { return entry(i, j, !step.conjugated) * z[job.small + j]; },
      [&](Index i, Value sum) {
        const Value rest = job.complement * (z[job.large + i] - sum);
        z.set(job.space + i, rest);
        z.add(step.complements + job.large + i, rest);
      });
  multiply(
      team, job.cols, job.rows, true, [&](Index j, Index i) { return entry(i, j, step.conjugated) * z[job.space + i]; },
      [&](Index j, Value sum) { z.add(step.complements + job.small + j, -1.0 * sum); });
}

// Of the tile's row i, and its column j, which is the slot `column`.
__device__ inline Value tile_entry(const SumTiles &step, const SumTiles::Job &job, Index i, Index j, Index column)
{
  if (step.function.kind == Function::Kind::stored) return at(step.entries, job.offset + i + j * job.stride);
  const Index row = job.shift >= 0 ? i : job.first_row + i;
  const auto difference = [&](Index k) {
    const double shift = job.shift >= 0 ? at(step.shifts, job.shift + k) : 0;
    return (at(step.row_points.records, row * step.row_points.stride + k) + shift) -
           at(step.col_points.records, column * step.col_points.stride + k);
  };
  double square = 0;
  for (int k = 0; k < step.function.dim; ++k) {
    const double d = difference(k);
    square += d * d;
  }
  if (step.function.kind != Function::Kind::tensor) return radial_entry(step.function, square);
  const Index down = at(step.row_points.ids, row) % 3, across = at(step.col_points.ids, column) % 3;
  return value_of(tensor_entry(step.function.tensor, square, down == across, difference(down) * difference(across)));
}

template <int Count>
__device__ void sum_tile(const Team &team, const SumTiles &step, const Slots &slots)
{
  const Index groups = (slots.width + Count - 1) / Count, first_vector = team.block % groups * Count;
  const SumTiles::Job job = at(step.jobs, team.block / groups);
  const auto term = [&](Index out, Index in, Value *sums) {
    const Index i = job.to_cols ? in : out, j = job.to_cols ? out : in, column = at(step.columns, job.columns + j);
    const Value entry = conjugate_if(job.conjugated, tile_entry(step, job, i, j, column));
    const Index from = step.from + (job.to_cols ? job.first_row + i : column);
    for (int k = 0; k < Count; ++k)
      if (first_vector + k < slots.width) sums[k] = sums[k] + entry * Vector{slots, first_vector + k}[from];
  };
  const auto use = [&](Index out, const Value *sums) {
    for (int k = 0; k < Count; ++k)
      if (first_vector + k < slots.width) Vector{slots, first_vector + k}.set(job.sums + out, sums[k]);
  };
  const bool adjacent = job.to_cols && step.function.kind == Function::Kind::stored;
  sum_each<Count>(team, job.to_cols ? job.cols : job.rows, job.to_cols ? job.rows : job.cols, adjacent, term, use);
}

__device__ inline void run(const Team &team, const SumTiles &step, const Slots &slots)
{
  if (slots.width == 1) sum_tile<1>(team, step, slots);
  else sum_tile<vectors_a_tile>(team, step, slots);
}

// The m slots from to[u] on become, or gain, op(A) times the n from from[u] on.
__device__ inline void multiply_many(const Team &team, const Array<Value> &A, bool transposed, Index m, Index n, const Vector &z,
                                     Index uses, const Index *from, const Index *to, bool adds)
{
  const auto term = [&](Index i, Index p, Value *sums) {
    const Value entry = at(A, transposed ? p + i * n : i + p * m);
    for (int u = 0; u < targets_a_run; ++u)
      if (u < uses) sums[u] = sums[u] + entry * z[from[u] + p];
  };
  const auto use = [&](Index i, const Value *sums) {
    for (int u = 0; u < targets_a_run; ++u)
      if (u < uses) z.set(to[u] + i, adds ? z[to[u] + i] + sums[u] : sums[u]);
  };
  sum_each<targets_a_run>(team, m, n, transposed, term, use);
}

__device__ inline void run(const Team &team, const SumRepeats &step, const Slots &slots)
{
  const Index own_run = team.block / slots.width;
  const Vector z{slots, team.block % slots.width};
  for (Index v = at(step.first_visit, own_run); v < at(step.first_visit, own_run + 1); ++v) {
    const SumRepeats::Visit visit = at(step.visits, v);
    const SumRepeats::Group group = at(step.groups, visit.group);
    Index from[targets_a_run], middle[targets_a_run], to[targets_a_run];
    for (int u = 0; u < targets_a_run; ++u) {
      const SumRepeats::Use use = at(step.uses, visit.first_use + (u < visit.uses ? u : 0));
      from[u] = use.from;
      middle[u] = step.space + own_run * step.space_a_run + u * group.rank;
      to[u] = use.to;
    }
    if (group.rank < 0) multiply_many(team, group.first, group.transposed, group.rows, group.cols, z, visit.uses, from, to, true);
    if (group.rank <= 0) continue;
    multiply_many(team, group.first, true, group.rank, group.cols, z, visit.uses, from, middle, false);
    multiply_many(team, group.second, false, group.rows, group.rank, z, visit.uses, middle, to, true);
  }
}

__device__ inline void run(const Team &team, const SumTerms &step, const Slots &slots)
{
  const SumTerms::Job job = at(step.jobs, team.block / slots.width);
  const Vector z{slots, team.block % slots.width};
  const auto entry = [&](Index factor, Index i, Index j, bool conjugated) {
    const Index place = factor + i + j * job.stride;
    if (step.doubles.size > 0) return conjugate_if(conjugated, at(step.doubles, place));
    if (step.singles_are_real) return value_of(at(step.singles, place));
    return conjugate_if(conjugated, value_of(at(step.singles, 2 * place), at(step.singles, 2 * place + 1)));
  };
  multiply(
      team, job.cols, job.rows, true,
      [&](Index j, Index i) { return entry(job.right, i, j, step.conjugates_right) * z[step.from + at(step.places, job.places + i)]; },
      [&](Index j, Value sum) { z.set(step.space + job.scales + j, at(step.scales, job.scales + j) * sum); });
  multiply(
      team, job.rows, job.cols, false,
      [&](Index i, Index j) { return entry(job.left, i, j, step.conjugates_left) * z[step.space + job.scales + j]; },
      [&](Index i, Value sum) { z.set(step.sums + job.places + i, sum); });
}

// By substitution. An unknown is divided by its pivot only in the end, so that each takes one pass.
__device__ inline void run(const Team &team, const SolveSlots &step, const Slots &slots)
{
  const Index k = step.rank, start = at(step.firsts, team.block / slots.width);
  const Vector z{slots, team.block % slots.width};
  const auto solved = [&](const Array<Value> &L, Index j) { return z[start + j] / at(L, j + j * k); };
  for (Index j = 0; j + 1 < k; ++j)
    team.each(k - j - 1, [&](int below) {
      const Index i = j + 1 + below;
      z.set(start + i, z[start + i] - at(step.first, i + j * k) * solved(step.first, j));
    });
  team.each(k, [&](int j) { z.set(start + j, solved(step.first, j)); });
  for (Index j = k - 1; j > 0; --j)
    team.each(j, [&](int i) { z.set(start + i, z[start + i] - at(step.second, j + i * k) * solved(step.second, j)); });
  team.each(k, [&](int j) { z.set(start + j, solved(step.second, j)); });
}

} // namespace h2::exec::cuda
