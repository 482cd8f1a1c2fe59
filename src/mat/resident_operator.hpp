// An Operator whose vectors stay in an executor's memory, in tree order. It borrows the compressed matrix. All collective.
#pragma once

#include "mat/operator.hpp"
#include "tree/ordering.hpp"

namespace h2 {

class ResidentOperator {
public:
  // A diagonal term needs the rows and the columns in one order.
  static bool can_hold(const Operator &A) { return !A.diagonal || have_same_order(A.rows().tree(), A.cols().tree()); }

  ResidentOperator(const Operator &A, const exec::Executor &executor); // A is in the user's order

  const exec::Executor &executor() const { return executor_; }

  // Y = A X, or A^T X.
  void multiply(bool transposed, exec::ConstVectors X, exec::Vectors Y) const;

private:
  const exec::Executor &executor_;
  const Compressed &matrix_;
  bool flipped_, has_diagonal_;
  Scalar factor_;
  ResidentBlock left_, right_, diagonal_;
};

} // namespace h2
