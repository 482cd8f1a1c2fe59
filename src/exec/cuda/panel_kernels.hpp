// Tiles between panels on the device. The formulas are those of bem/far_sums.cpp.
#pragma once

#include "exec/cuda/plan_kernels.hpp"

namespace h2::exec::cuda {

__device__ inline double inner_product(const double *a, const double *b)
{
  return a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
}

__device__ inline Value far_entry(const Panels &panels, const Panels::Rule &target, const Panels::Rule &source)
{
  constexpr double four_pi = 12.566370614359172;
  const double of_potential = inner_product(target.direction, target.direction) == 0 ? 1 : 0;
  const double turn = inner_product(source.normal, target.direction);
  Value of_charges = value_of(0), of_dipoles = value_of(0);
  for (int p = 0; p < target.size; ++p)
    for (int q = 0; q < source.size; ++q) {
      double s[3];
      for (int k = 0; k < 3; ++k) s[k] = target.nodes[p][k] - source.nodes[q][k];
      const double r = sqrt(inner_product(s, s)), inverse = 1 / r, z = panels.wavenumber * r;
      const double height = inner_product(source.normal, s), along = inner_product(target.direction, s);
      const Value first = target.weights[p] * source.weights[q] * inverse * (z > 0 ? value_of(cos(z), sin(z)) : value_of(1));
      const Value third = inverse * inverse * (first * value_of(1, -z));
      of_charges = of_charges + of_potential * first - along * third;
      if (!panels.has_dipoles) continue;
      const Value fifth = inverse * inverse * (3.0 * third - panels.wavenumber * panels.wavenumber * first);
      of_dipoles = of_dipoles + (of_potential * height + turn) * third - height * along * fifth;
    }
  return 1 / four_pi * (value_of(panels.single[0], panels.single[1]) * of_charges + of_dipoles);
}

__device__ inline Value panel_entry(const Panels &panels, Index row, Index column)
{
  for (Index low = at(panels.first_near, row), high = at(panels.first_near, row + 1); low < high;) {
    const Index middle = (low + high) / 2, found = at(panels.near_columns, middle);
    if (found == column) return at(panels.near_values, middle);
    if (found < column) low = middle + 1;
    else high = middle;
  }
  return far_entry(panels, at(panels.rows, row), at(panels.cols, column));
}

__device__ inline void run(const Team &team, const SumPanelTiles &step, const Slots &slots)
{
  const TileJob<vectors_a_tile> tile(team, step, slots);
  const auto term = [&](Index out, Index in, Value *sums) {
    const Index i = tile.job.to_cols ? in : out, j = tile.job.to_cols ? out : in;
    const Value entry = conjugate_if(tile.job.conjugated, panel_entry(step.panels, tile.row_point(i), tile.column(j)));
    H2_UNROLLED for (int k = 0; k < vectors_a_tile; ++k) sums[k] = sums[k] + entry * tile.factor(in, k);
  };
  sum_each<vectors_a_tile>(team, tile.sums(), tile.terms(), false, term, [&](Index out, const Value *sums) { tile.set(out, sums); });
}

} // namespace h2::exec::cuda
