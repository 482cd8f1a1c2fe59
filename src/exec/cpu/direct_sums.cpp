// Sums along rows of a kernel's entries, by blocks that stay in the cache.
#include "core/scratch.hpp"
#include "exec/cpu/primitives.hpp"

namespace h2::exec {

void fill_rows(const Kernel &kernel, bool transposed, PointsView rows, PointsView cols, View block)
{
  if (!transposed) return kernel.fill(rows, cols, block);
  const Scratch flipped(cols.size, rows.size);
  kernel.fill(cols, rows, flipped);
  copy(flipped, block, Op::transpose);
}

Matrix sum_along(const Kernel &kernel, bool transposed, PointsView rows, PointsView cols, Index count, const RowTerms &add_terms)
{
  constexpr Index batch = 64, most_parts = 32;
  const Index m = rows.size, grain = round_up(cols.size / most_parts + 1, batch);
  Matrix sums = Matrix::zeros(m, count);
  std::vector<Matrix> parts((cols.size + grain - 1) / grain, sums);
  const ThreadsFor threads(kernel);
  parallel_runs(cols.size, grain, [&](Range run) {
    Matrix block;
    for (Index j = run.first; j < run.end() && m > 0; j += batch) {
      const Range range{j, std::min(batch, run.end() - j)};
      fill_rows(kernel, transposed, rows, cols.slice(range), block.reshape(m, range.size));
      add_terms(range, block, parts[run.first / grain]);
    }
  });
  for (const Matrix &part : parts) add(1, part, sums);
  return sums;
}

Matrix on_cpu::HostSetUp::sum_directly(const DirectSums &job) const
{
  const Index width = job.X.rows;
  const auto add_terms = [&](Range columns, ConstView entries, View sums) {
    if (width == 1) multiply_add(1, job.X.columns(columns), entries, Op::transpose, {sums.data, 1, sums.rows});
    if (width > 1) multiply_add(1, entries, job.X.columns(columns), Op::transpose, sums.columns(0, width));
    for (Index j = 0; job.with_squares && j < entries.cols; ++j)
      for (Index i = 0; i < entries.rows; ++i) sums(i, width) += squared(entries(i, j));
  };
  return sum_along(job.kernel, job.transposed, job.rows, job.cols, width + (job.with_squares ? 1 : 0), add_terms);
}

} // namespace h2::exec
