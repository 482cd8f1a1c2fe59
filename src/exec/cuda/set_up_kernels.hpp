// The primitives of assembly and set-up.
#pragma once

#include "exec/cuda/sums.hpp"

namespace h2::exec::cuda {

__device__ inline void run(const Team &team, const SumRows &step, const Slots &)
{
  constexpr int shared = vectors_a_tile;
  const Index groups = (step.count + shared - 1) / shared, strips = (step.rows + team_size - 1) / team_size;
  const Index first_sum = team.block % groups * shared, first_row = team.block / groups % strips * team_size;
  const Index part = team.block / groups / strips, first_col = part * step.cols_a_part;
  const auto term = [&](Index i, Index p, Value *sums) {
    const Index row = first_row + i, col = first_col + p;
    const Value entry = entry_between(step.entries, step.transposed ? col : row, step.transposed ? row : col, -1);
    H2_UNROLLED for (int k = 0; k < shared; ++k)
    {
      const Index w = first_sum + k;
      sums[k] = sums[k] + entry * (w < step.width ? at(step.x, col * step.width + w) : conjugate_if(true, entry));
    }
  };
  const auto use = [&](Index i, const Value *sums) {
    H2_UNROLLED for (int k = 0; k < shared; ++k)
    {
      if (first_sum + k < step.count) store(step.sums, (part * step.count + first_sum + k) * step.rows + first_row + i, sums[k]);
    }
  };
  sum_each<shared>(team, smaller<Index>(step.rows - first_row, team_size), smaller(step.cols - first_col, step.cols_a_part), false, term,
                   use);
}

__device__ inline void run(const Team &team, const FillTiles &step, const Slots &)
{
  const Tile tile = at(step.tiles, team.block);
  const int rows = static_cast<int>(tile.rows);
  team.each(tile.rows * tile.cols, [&](int k) {
    const int i = k % rows, j = k / rows;
    store(step.values, tile.offset + i + j * tile.stride,
          entry_between(step.entries, tile.first_row + i, at(step.columns, tile.columns + j), -1));
  });
}

} // namespace h2::exec::cuda
