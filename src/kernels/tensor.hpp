// Vectorized kernels with a 3 x 3 block for each pair of nodes in space. A row's number, modulo 3, is its component.
#pragma once

#include "kernels/kernel.hpp"

namespace h2 {

// With d = x - y and r = |d|, the block is (along / r + a^2 curvature / r^3) I + (across / r - 3 a^2 curvature / r^3) d d^T / r^2.
// Spheres of the radius a > 0 that overlap have instead overlap ((1 - 9 r / 32 a) I + 3 d d^T / 32 a r). It is 0 at r = a = 0.
struct Tensor {
  Real along, across;
  Real radius = 0, curvature = 0, overlap = 0;
};

void fill_tensor(const Tensor &tensor, PointsView rows, PointsView cols, Real *block);
void multiply_tensor(const Tensor &tensor, PointsView rows, PointsView cols, const BothWays &vectors);

} // namespace h2
