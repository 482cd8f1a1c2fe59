// The primitives of assembly and set-up, as launches.
#include "exec/cuda/entries.hpp"
#include "exec/cuda/primitives.hpp"
#include "exec/plan.hpp"

namespace h2::exec::cuda {

Matrix DeviceSetUp::sum_directly(const DirectSums &job) const
{
  Holdings held(memory_);
  const auto entries = entries_of(job.kernel, job.transposed ? job.cols : job.rows, job.transposed ? job.rows : job.cols, held);
  if (!entries) return cpu().set_up().sum_directly(job);
  const Index m = job.rows.size, n = job.cols.size, count = job.X.rows + (job.with_squares ? 1 : 0);
  Matrix sums = Matrix::zeros(m, count);
  if (m * n * count == 0) return sums;
  const Index blocks_a_part = blocks_for(m) * ((count + vectors_a_tile - 1) / vectors_a_tile);
  const Index cols_a_part = std::max<Index>(team_size, n * blocks_a_part / ample_blocks), parts = (n + cols_a_part - 1) / cols_a_part;
  Matrix partial(m, count * parts);
  const SumRows step{
      *entries, job.transposed, m, n, cols_a_part, held.borrow(job.X), job.X.rows, count, held.take<Value>(m * count * parts)};
  memory_.launch(step, parts * blocks_a_part);
  memory_.download(partial.data(), step.sums.data, partial.bytes());
  for (Index part = 0; part < parts; ++part) add(1, partial.view().columns(part * count, count), sums);
  return sums;
}

} // namespace h2::exec::cuda
