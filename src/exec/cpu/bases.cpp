// One matrix for each cell.
#include "core/scratch.hpp"
#include "core/threads.hpp"
#include "exec/cpu/primitives.hpp"

namespace h2::exec::on_cpu {

namespace {

// Calls visit(a, b) for the values of the slots picks[j] in `large`, and j in `packed`.
template <class Visit>
void for_each_pick(View large, const int *picks, View packed, Visit &&visit)
{
  if (large.rows == 1)
    for (Index j = 0; j < packed.cols; ++j) visit(large.data[picks[j]], packed.data[j]);
  else
    for (Index j = 0; j < packed.cols; ++j)
      for (Index w = 0; w < large.rows; ++w) visit(large(w, picks[j]), packed(w, j));
}

void prefetch(const Bases::Basis &basis)
{
  constexpr Index line = 64, lead = 4096; // bytes; the products run this far ahead by themselves
  const auto fetch = [](const void *start, Index bytes) {
    for (Index at = 0; at < bytes; at += line) __builtin_prefetch(static_cast<const char *>(start) + at);
  };
  fetch(basis.picks.data(), Index{sizeof(int)} * length(basis.picks));
  if (basis.rows != nullptr) fetch(basis.rows, Index{sizeof(int)} * basis.matrix.rows);
  fetch(basis.matrix.data, std::min(lead, Index{sizeof(Scalar)} * basis.matrix.count()));
}

void to_small(const Bases::Basis &basis, bool conjugated, View z)
{
  const View large = z.columns(basis.large), small = z.columns(basis.small);
  const Scratch picked(z.rows, basis.rows != nullptr ? basis.matrix.rows : 0);
  for_each_pick(large, basis.rows, picked, [](Scalar from, Scalar &to) { to = from; });
  set_zero(small);
  for_each_pick(large, basis.picks.data(), small.columns(basis.first_pick, length(basis.picks)),
                [](Scalar from, Scalar &to) { to = from; });
  multiply_add(1, basis.rows != nullptr ? picked : large, basis.matrix, conjugated ? Op::conjugate : Op::plain,
               small.columns(0, basis.matrix.cols));
}

void to_large(const Bases::Basis &basis, bool conjugated, View z)
{
  const View large = z.columns(basis.large), small = z.columns(basis.small), along = small.columns(0, basis.matrix.cols);
  const Op op = conjugated ? Op::adjoint : Op::transpose;
  for_each_pick(large, basis.picks.data(), small.columns(basis.first_pick, length(basis.picks)),
                [](Scalar &to, Scalar from) { to += from; });
  if (basis.rows == nullptr) return multiply_add(1, along, basis.matrix, op, large);
  const Scratch rest(z.rows, basis.matrix.rows);
  multiply(along, basis.matrix, op, rest);
  for_each_pick(large, basis.rows, rest, [](Scalar &to, Scalar from) { to += from; });
}

void add_complement(const Bases::Basis &basis, bool conjugated, ConstView z, View y)
{
  const Range along{basis.small.first, basis.matrix.cols};
  const Scratch rest(z.rows, basis.large.size);
  copy(z.columns(basis.large), rest);
  multiply_add(-1, z.columns(along), basis.matrix, conjugated ? Op::transpose : Op::adjoint, rest);
  add(basis.complement, rest, y.columns(basis.large));
  multiply_add(-basis.complement, rest, basis.matrix, conjugated ? Op::conjugate : Op::plain, y.columns(along));
}

} // namespace

void run(const Interpolate &step, View slots)
{
  constexpr Index grain = 8; // bases, which take microseconds
  const std::vector<Bases::Basis> &list = step.batch->list;
  const View z = vector_at(slots, step.vector);
  parallel_runs(length(list), grain, [&](Range run) {
    for (const Index i : each(run)) {
      if (i + 1 < length(list)) prefetch(list[i + 1]);
      (transposes(step.op) ? to_small : to_large)(list[i], conjugates(step.op), z);
      if (step.complements != none && list[i].complement != 0)
        add_complement(list[i], conjugates(step.op), z, vector_at(slots, step.complements));
    }
  });
}

} // namespace h2::exec::on_cpu
