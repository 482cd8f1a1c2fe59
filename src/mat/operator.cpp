#include "mat/operator.hpp"

#include "core/scratch.hpp"
#include "mat/compress/exact_rows.hpp"

namespace h2 {

void scale_columns(const std::optional<std::vector<Scalar>> &factors, View X)
{
  if (!factors) return;
  for (Index j = 0; j < X.cols; ++j)
    for (Index w = 0; w < X.rows; ++w) X(w, j) *= (*factors)[j];
}

Index Operator::bytes() const
{
  Index sum = matrix->bytes();
  for (const auto *values : {&left, &right, &diagonal}) sum += *values ? length(**values) * Index{sizeof(Scalar)} : 0;
  return sum;
}

void Operator::acquire(PointsView row_points, PointsView col_points) const
{
  flipped ? matrix->kernel().acquire(col_points, row_points) : matrix->kernel().acquire(row_points, col_points);
}

void Operator::fill(PointsView row_points, PointsView col_points, View block) const
{
  if (block.count() == 0) return;
  if (!flipped && block.stride == block.rows) return matrix->kernel().fill(row_points, col_points, block);
  const Scratch entries(flipped ? block.cols : block.rows, flipped ? block.rows : block.cols);
  flipped ? matrix->kernel().fill(col_points, row_points, entries) : matrix->kernel().fill(row_points, col_points, entries);
  copy(entries, block, flipped ? Op::transpose : Op::plain);
}

Operator Operator::in_tree_order() const
{
  Operator result = *this;
  const auto reorder = [](const ClusterTree &tree, std::optional<std::vector<Scalar>> &values) {
    if (!values) return;
    std::vector<Scalar> ordered(tree.positions().size);
    tree.to_tree({values->data(), 1, length(*values)}, {ordered.data(), 1, length(ordered)});
    values = std::move(ordered);
  };
  reorder(rows().tree(), result.left);
  reorder(cols().tree(), result.right);
  reorder(rows().tree(), result.diagonal);
  result.is_in_tree_order = true;
  return result;
}

void Operator::multiply(bool transposed, ConstView X, View Y) const
{
  const ClusterTree &in = (transposed ? rows() : cols()).tree(), &out = (transposed ? cols() : rows()).tree();
  const auto &before = transposed ? left : right;
  const auto feed = [&](View slots) {
    const Scratch scaled(X.rows, before ? X.cols : 0);
    if (before) copy(X, scaled);
    scale_columns(before, scaled);
    const ConstView from = before ? scaled : X;
    const View x = slots.columns(0, in.positions().size);
    is_in_tree_order ? copy(from, x) : in.to_tree(from, x);
  };
  const auto drain = [&](ConstView slots) {
    const ConstView y = slots.columns(0, out.positions().size);
    is_in_tree_order ? copy(y, Y) : out.to_user(y, Y);
  };
  matrix->multiply_above(largest_index, transposed != flipped, X.rows, feed, drain);
  scale_columns(transposed ? right : left, Y);
  if (factor != Scalar(1)) scale(factor, Y);
  if (!diagonal) return;
  for (Index j = 0; j < Y.cols; ++j)
    for (Index w = 0; w < Y.rows; ++w) Y(w, j) += (*diagonal)[j] * X(w, j);
  count_flops(2.0 * static_cast<Real>(Y.count()));
}

Real Operator::estimate_exact_residual(ConstView r, ConstView x) const
{
  constexpr Index sampled_rows = 256;
  require(matrix->kernel().traits.exact, Fault::unsupported, "The matrix was loaded without its kernel, so the exact residual is unknown. ",
          "MatMult() gives the residual of the compressed matrix, and MatH2GetMeasuredError() the error of that matrix");
  const ClusterTree &row_tree = rows().tree(), &col_tree = cols().tree();
  const Index m = row_tree.positions().size;
  Matrix scaled(x), x_tree(1, col_tree.positions().size), y_tree(1, m), r_tree(1, m), factors(1, r.cols), factors_tree(1, m);
  scale_columns(right, scaled);
  col_tree.to_tree(scaled, x_tree);
  matrix->multiply(flipped, x_tree, y_tree);
  row_tree.to_tree(r, r_tree);
  std::fill_n(factors.data(), r.cols, factor);
  scale_columns(left, factors);
  row_tree.to_tree(factors, factors_tree);

  RowSample sample = sample_rows(row_tree.point_count(), sampled_rows, -3);
  add_largest_rows(row_tree, y_tree, sample);
  const std::vector<Scalar> exact = sum_rows(matrix->kernel(), flipped, gather_points(row_tree, sample), col_tree, x_tree).products;
  const auto y = gather_values(row_tree, sample, y_tree), seen = gather_values(row_tree, sample, r_tree);
  const auto row_factor = gather_values(row_tree, sample, factors_tree);
  Real of_error = 0, of_seen = 0, of_exact = 0;
  for (Index j = 0; j < length(y); ++j) {
    const Scalar error = row_factor[j] * (y[j] - exact[j]);
    of_error += sample.weights[j] * squared(error);
    of_seen += sample.weights[j] * squared(seen[j]);
    of_exact += sample.weights[j] * squared(seen[j] + error);
  }
  // r is known in every row. Where it is the larger part, the sample only has to correct its norm.
  const Real known = matrix->comm().sum(squared_norm(r));
  if (!std::isfinite(known + of_exact)) return known + of_exact;
  return std::sqrt(known > 4 * of_error ? std::max(known + of_exact - of_seen, known / 4) : of_exact);
}

} // namespace h2
