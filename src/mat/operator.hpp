// The matrix that the user sees, but for its sparse part: A = factor diag(left) K diag(right) + diag(diagonal), where K
// is a compressed matrix or its transpose. Copies share K.
#pragma once

#include "mat/compressed.hpp"

namespace h2 {

// In the user's numbering; the row is local.
struct SparseEntry {
  Index row, col;
  Scalar value;
};

struct Operator {
  std::shared_ptr<const Compressed> matrix;
  bool flipped = false; // K is the transpose of `matrix`
  Scalar factor = 1;
  // This process's values. One that is absent is so on every process.
  std::optional<std::vector<Scalar>> left{}, right{}, diagonal{};
  bool is_in_tree_order = false; // of those values and of the vectors of a product; else they are in the user's

  const Side &rows() const { return flipped ? matrix->cols() : matrix->rows(); }
  const Side &cols() const { return flipped ? matrix->rows() : matrix->cols(); }

  Index bytes() const;
  Operator in_tree_order() const; // collective
  Operator transposed() const;

  // As the members of Kernel, for K.
  void acquire(PointsView row_points, PointsView col_points) const;
  void fill(PointsView row_points, PointsView col_points, View block) const;

  // Y = A X, or A^T X. Collective.
  void multiply(bool transposed, ConstView X, View Y) const;
};

// X(:, j) *= factors[j], if there are any.
void scale_columns(const std::optional<std::vector<Scalar>> &factors, View X);

} // namespace h2
