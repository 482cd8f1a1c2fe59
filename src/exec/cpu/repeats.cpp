// One matrix for many cells. Their parts of the vectors are packed one below another, so that one product or solve serves them all.
#include "core/scratch.hpp"
#include "core/simd.hpp"
#include "core/threads.hpp"
#include "exec/cpu/primitives.hpp"

namespace h2::exec::on_cpu {

namespace {

// The cells in a pack: enough to repay reading a matrix of this rank, and few enough to stay in the cache.
Index pack_size(Index rank, Index width)
{
  return std::max<Index>(1, (rank < RepeatedMatrix::large ? 96 : 192) / width);
}

// Its columns start on cache lines an odd number apart.
class Pack : public View {
public:
  Pack(Index m, Index n) : View(nullptr, m, n, (round_up(m, simd::padding) / simd::padding | 1) * simd::padding), space_(stride, n + 1)
  {
    data = space_.data + (-reinterpret_cast<std::uintptr_t>(space_.data) / sizeof(Scalar)) % simd::padding;
  }

  // The parts are ranges of `cols` slots each.
  void fill(ConstView slots, std::span<const Range> parts) const
  {
    const Index width = slots.rows;
    if (width > 1) {
      for (Index i = 0; i < length(parts); ++i) copy(slots.columns(parts[i]), block(i * width, 0, width, cols));
      return;
    }
    const Scratch turned(cols, rows);
    simd::gather(parts, as_real(slots).rows, as_real(slots).data, as_real(View(turned)).data);
    copy(View(turned), View(*this), Op::transpose);
  }

  void add_to(View slots, std::span<const Range> parts) const
  {
    const Index width = slots.rows;
    if (width > 1) {
      for (Index i = 0; i < length(parts); ++i) add(1, block(i * width, 0, width, cols), slots.columns(parts[i]));
      return;
    }
    const Scratch turned(cols, rows);
    copy(View(*this), View(turned), Op::transpose);
    simd::scatter_add(parts, as_real(slots).rows, as_real(View(turned)).data, as_real(slots).data);
  }

private:
  Scratch space_;
};

void add_uses(const Repeats::Group &group, Range uses, ConstView x, View y)
{
  const auto from = std::span(group.from).subspan(uses.first, uses.size), to = std::span(group.to).subspan(uses.first, uses.size);
  const auto &[left, right, mirror, is_factored] = *group.matrix;
  if (x.rows == 1 && mirror.rows() > 0)
    return simd::multiply_each(as_real((group.transposed ? mirror : left).view()), as_real(x).data, from, as_real(y).data, to);
  const Pack X(uses.size * x.rows, from[0].size), middle(X.rows, right.cols()), Y(X.rows, to[0].size);
  X.fill(x, from);
  if (is_factored) {
    multiply(X, group.transposed ? left : right, Op::plain, middle);
    multiply(middle, group.transposed ? right : left, Op::transpose, Y);
  } else multiply(X, left, group.transposed ? Op::plain : Op::transpose, Y);
  Y.add_to(y, to);
}

} // namespace

// A thread owns a run of targets, and takes it through all the groups. A run is as long as gives the mean group a full pack.
void run(const AddRepeats &step, View slots)
{
  const Repeats &repeats = *step.batch;
  if (repeats.groups.empty()) return;
  const Index count = length(repeats.targets);
  const Index longest = std::min<Index>(2, length(repeats.groups)) * pack_size(repeats.groups[0].matrix->left.rows(), slots.rows);
  const Index runs = round_up((count + longest - 1) / longest, thread_count());
  parallel_runs(count, (count + runs - 1) / runs, [&](Range run) {
    for (const Repeats::Group &group : repeats.groups)
      if (const Range uses = repeats.uses_of(group, run); uses.size > 0)
        add_uses(group, uses, vector_at(slots, step.from), vector_at(slots, step.to));
  });
}

void run(const Solve &step, View slots)
{
  const Factors &factors = *step.batch;
  const Index count = length(factors.list), rank = factors.lower.rows;
  const View z = vector_at(slots, step.vector);
  parallel_runs(count, std::min(count / thread_count() + 1, pack_size(rank, z.rows)), [&](Range run) {
    const auto parts = std::span(factors.list).subspan(run.first, run.size);
    const Pack Z(run.size * z.rows, rank);
    Z.fill(z, parts);
    solve_lower_from_right(step.transposed ? factors.upper : factors.lower, Op::transpose, Z);
    solve_lower_from_right(step.transposed ? factors.lower : factors.upper, Op::plain, Z);
    for (const Range part : parts) set_zero(z.columns(part));
    Z.add_to(z, parts);
  });
}

} // namespace h2::exec::on_cpu
