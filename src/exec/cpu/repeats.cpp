// One matrix for many cells. Their parts of the vectors are packed one below another, so that one product or solve serves them all.
#include "exec/cpu/ordered_sums.hpp"
#include "exec/cpu/primitives.hpp"

namespace h2::exec::on_cpu {

namespace {

constexpr Index many_threads = 16;

// The cells in a pack: enough to repay reading a matrix, and few enough to stay in the cache. Where a step has only `count` cells to share
// out, its packs are thinner, so that many threads have one. BLAS rounds by the size of a pack, so that does not depend on the threads.
Index pack_size(Index rank, Index width, Index count)
{
  constexpr Index tile = 3 * simd::padding; // a product holds the rows of a tile in registers
  const Index tiles = rank < RepeatedMatrix::large ? 4 : 8;
  return std::max<Index>(1, tile * std::clamp<Index>(count * width / (many_threads * tile), 1, tiles) / width);
}

// Its columns start on cache lines an odd number apart.
class Pack : public View {
public:
  Pack(Index m, Index n) : View(nullptr, m, n, (round_up(m, simd::padding) / simd::padding | 1) * simd::padding), space_(stride, n)
  {
    data = space_.data;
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

  // Into the slots of its parts, one after another.
  void unpack(View parts) const
  {
    const Index width = parts.rows;
    if (width == 1) return copy(View(*this), View(parts.data, cols, rows), Op::transpose);
    for (Index i = 0; i < rows / width; ++i) copy(block(i * width, 0, width, cols), parts.columns(i * cols, cols), Op::plain);
  }

private:
  Scratch space_;
};

template <class T>
std::span<const T> part_of(const std::vector<T> &list, Range range)
{
  return std::span(list).subspan(range.first, range.size);
}

// A job is one group's uses in one run of targets.
struct RepeatJobs {
  const Repeats &repeats;
  ConstView x;
  Index run_size;

  Index count() const { return (length(repeats.targets) + run_size - 1) / run_size * length(repeats.groups); }

  // The threads then share out the columns of each job, instead of the jobs.
  bool are_few_and_large() const { return count() < many_threads && group_of(0).matrix->left.rows() >= RepeatedMatrix::large; }

  const Repeats::Group &group_of(Index i) const { return repeats.groups[i % length(repeats.groups)]; }

  Range uses_of(Index i) const
  {
    const Index first = i / length(repeats.groups) * run_size;
    return repeats.uses_of(group_of(i), {first, std::min(run_size, length(repeats.targets) - first)});
  }

  Index room(Index i) const { return uses_of(i).size * group_of(i).to[0].size; }
  std::array<Output, 1> outputs(Index i) const { return {{{{.ranges = part_of(group_of(i).to, uses_of(i))}}}}; }

  void work(Index i, View /*space*/, View sums) const
  {
    const auto &[matrix, transposed, from, to] = group_of(i);
    const Range uses = uses_of(i);
    if (uses.size == 0) return;
    const Pack X(uses.size * x.rows, from[0].size), middle(X.rows, matrix->right.cols()), Y(X.rows, to[0].size);
    X.fill(x, part_of(from, uses));
    if (matrix->is_factored) {
      multiply(X, transposed ? matrix->left : matrix->right, Op::plain, middle);
      multiply(middle, transposed ? matrix->right : matrix->left, Op::transpose, Y);
    } else {
      const ConstView A = matrix->left;
      parallel_runs(Y.cols, are_few_and_large() ? 6 * simd::padding : Y.cols, [&, is_plain = transposed](Range run) {
        multiply(X, is_plain ? A.columns(run) : A.block(run.first, 0, run.size, A.cols), is_plain ? Op::plain : Op::transpose,
                 Y.columns(run));
      });
    }
    Y.unpack(sums);
  }
};

// Straight between the slots: y(to) += A x(from), where the vector units run along the columns of A for one vector, and else along the
// block.
void add_products(ConstView A, ConstView transpose, ConstView x, std::span<const Range> from, View y, std::span<const Range> to)
{
  if (x.rows == 1) return simd::multiply_each(as_real(A), as_real(x).data, from, as_real(y).data, to);
  for (Index i = 0; i < length(to); ++i) multiply_add(1, x.columns(from[i]), transpose, Op::plain, y.columns(to[i]));
}

void add_unpacked(const Repeats::Group &group, Range uses, ConstView x, View y)
{
  const RepeatedMatrix &matrix = *group.matrix;
  const Index rows = matrix.left.rows(), rank = matrix.left.cols();
  std::array<ConstView, 2> outer = {matrix.left, matrix.mirror.view().columns(0, rows)}; // each with its transpose
  if (!matrix.is_factored) {
    if (group.transposed) std::swap(outer[0], outer[1]);
    return add_products(outer[0], outer[1], x, part_of(group.from, uses), y, part_of(group.to, uses));
  }
  std::array<ConstView, 2> inner = {matrix.right, matrix.mirror.view().columns(rows, matrix.right.rows())};
  if (group.transposed) std::swap(inner, outer);
  thread_local std::vector<Range> between;
  between.resize(uses.size);
  for (Index i = 0; i < uses.size; ++i) between[i] = {i * rank, rank};
  const Scratch middle(x.rows, uses.size * rank);
  set_zero(middle);
  add_products(inner[1], inner[0], x, part_of(group.from, uses), middle, between);
  add_products(outer[0], outer[1], middle, between, y, part_of(group.to, uses));
}

} // namespace

void run(const AddRepeats &step, View slots)
{
  const Repeats &repeats = *step.batch;
  if (repeats.groups.empty()) return;
  const View x = vector_at(slots, step.from), y = vector_at(slots, step.to);
  // Where there are several groups, each has about half of the targets.
  const Index groups = length(repeats.groups), rank = repeats.groups[0].matrix->left.rows();
  const Index run_size = std::min<Index>(2, groups) * pack_size(rank, slots.rows, groups * length(repeats.targets));
  const bool is_wide = slots.rows >= 2 * simd::padding;
  if ((slots.rows > 1 && !is_wide) ||
      std::ranges::any_of(repeats.groups, [](const Repeats::Group &group) { return group.matrix->mirror.rows() == 0; })) {
    const RepeatJobs jobs{repeats, x, run_size};
    return sum_in_order(jobs, jobs.count(), y, jobs.are_few_and_large() ? 1 : thread_count());
  }
  // Small matrices need no packs for one vector or for many: a thread owns a run of targets, and takes it through all the groups.
  parallel_runs(length(repeats.targets), std::min(run_size, length(repeats.targets) / thread_count() + 1), [&](Range run) {
    for (const Repeats::Group &group : repeats.groups) add_unpacked(group, repeats.uses_of(group, run), x, y);
  });
}

void run(const Solve &step, View slots)
{
  const Factors &factors = *step.batch;
  const Index rank = factors.lower.rows;
  const View z = vector_at(slots, step.vector);
  parallel_runs(length(factors.list), pack_size(rank, z.rows, length(factors.list)), [&](Range run) {
    const Pack Z(run.size * z.rows, rank);
    Z.fill(z, part_of(factors.list, run));
    solve_lower_from_right(step.transposed ? factors.upper : factors.lower, Op::transpose, Z);
    solve_lower_from_right(step.transposed ? factors.lower : factors.upper, Op::plain, Z);
    const Scratch solved(z.rows, run.size * rank);
    Z.unpack(solved);
    for (Index i = 0; i < run.size; ++i) copy(solved.columns(i * rank, rank), z.columns(factors.list[run.first + i]), Op::plain);
  });
}

} // namespace h2::exec::on_cpu
