// An Operator with the exact kernel in place of its compression. Vectors are in the user's order, and all is collective.
#pragma once

#include "mat/operator.hpp"

namespace h2 {

// Y = exact A X, in quadratic time.
void multiply_directly(const Operator &A, ConstView X, View Y);

// Estimates |y - exact A x| for each vector of the blocks, from `count` rows spread over the points and a few more.
std::vector<Real> sample_distances(const Operator &A, ConstView Y, ConstView X, Index count);

// Estimates |r + (A - exact A) x|, which is the exact residual if r = b - A x.
Real estimate_exact_residual(const Operator &A, ConstView r, ConstView x);

// The 2-norm of each vector of a block.
std::vector<Real> norms_of(const Comm &comm, ConstView X);

} // namespace h2
