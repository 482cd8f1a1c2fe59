#include "factor/boxes/split.hpp"

#include "core/dense.hpp"

namespace h2 {

Split split_from(const std::vector<int> &order, ConstView L)
{
  Split split{Matrix(L.rows, L.cols), {order.begin() + L.cols, order.end()}};
  std::ranges::sort(split.rest);
  for (Index j = 0; j < L.cols; ++j) {
    const Scalar inverse = 1.0 / L(j, j);
    for (Index i = 0; i < L.rows; ++i) split.U(order[i], j) = inverse * L(i, j);
  }
  split.log_determinant = -orthonormalize(split.U); // the pivot rows were a unit triangle
  return split;
}

Split split_spanning(ConstView columns)
{
  PivotedLQ lq;
  copy(columns, lq.prepare(columns.rows, columns.cols));
  lq.start();
  lq.advance(rounding_noise * lq.norm(), columns.rows);
  return split_from(lq.order(), lq.lower());
}

Error breakdown(bool definite)
{
  return {Fault::breakdown, definite ? "A Cholesky factorization broke down" : "An LU factorization met a zero pivot"};
}

} // namespace h2
