// Real loops for blocks too small to repay a BLAS call. The instruction set is chosen at run time.
#pragma once

#include "core/matrix.hpp"

#include <span>

namespace h2::simd {

// No vector holds more doubles. A "padded" array has a multiple of this many, and zeros past its end.
constexpr Index padding = 8;

using RealView = BasicView<Real>;
using ConstRealView = BasicView<const Real>;

// C = alpha A B, plus C if `accumulate`, where B(p, j) = b[p * p_step + j * j_step].
void gemm(Real alpha, ConstRealView A, const Real *b, Index p_step, Index j_step, bool accumulate, RealView C);

// y(to[j]) += A x(from[j]) for each j, where no two of `to` meet. A has at least `padding` rows.
void multiply_each(ConstRealView A, const Real *x, std::span<const Range> from, Real *y, std::span<const Range> to);

// y += alpha A x, and y += alpha A^T x.
void combine(Real alpha, ConstRealView A, const Real *x, Real *y);
void dots(Real alpha, ConstRealView A, const Real *x, Real *y);

// y_rows += A x_cols and y_cols += A^T x_rows in one pass over A. x_rows and y_rows are padded, and `padding` finite
// numbers must be readable after A.
void multiply_both_ways(ConstRealView A, const Real *x_cols, const Real *x_rows, Real *y_rows, Real *y_cols);

// y += left diag(factors) right^T x, for matrices with padded columns and a row of factors.
void low_rank_add(ConstRealView factors, BasicView<const float> left, BasicView<const float> right, const Real *x, Real *y);

// Y -= along v^T, and then along = Y next, in one pass. The columns of Y, and `along`, are padded.
void reflect_rows(RealView Y, const Real *v, const Real *next, Real *along);

// The squared norms of the rows, for padded columns.
void square_rows(ConstRealView Y, Real *norms);

// Row i of Y is multiplied by factors[i].
void scale_rows(const Real *factors, RealView Y);

void copy(ConstRealView from, RealView to);
void widen(const float *from, Index count, Real *to);
void add(Real alpha, ConstRealView from, RealView to);
void transpose(ConstRealView from, RealView to);

// Between some ranges of columns, each of `width` numbers, and the same columns packed together.
void gather(std::span<const Range> ranges, Index width, const Real *from, Real *packed);
void scatter_add(std::span<const Range> ranges, Index width, const Real *packed, Real *to);

// Column j of X, times weights[j], is added to column (first + j) mod Y.cols of Y.
void fold(ConstRealView X, const Real *weights, Index first, RealView Y);

bool cholesky(RealView A);

// X = X L^{-1}, or X L^{-T}.
void solve_lower_from_right(ConstRealView L, bool transposed, RealView X);

} // namespace h2::simd
