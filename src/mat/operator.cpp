#include "mat/operator.hpp"

#include "core/scratch.hpp"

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

Operator Operator::transposed() const
{
  Operator result = *this;
  result.flipped = !flipped;
  std::swap(result.left, result.right);
  return result;
}

void Operator::multiply(bool transposed, ConstView X, View Y) const
{
  const ClusterTree &in = (transposed ? rows() : cols()).tree(), &out = (transposed ? cols() : rows()).tree();
  const auto &before = transposed ? left : right;
  const auto feed = [&](View x) {
    const Scratch scaled(X.rows, before ? X.cols : 0);
    if (before) copy(X, scaled);
    scale_columns(before, scaled);
    const ConstView from = before ? scaled : X;
    is_in_tree_order ? copy(from, x) : in.to_tree(from, x);
  };
  const auto drain = [&](ConstView y) { is_in_tree_order ? copy(y, Y) : out.to_user(y, Y); };
  matrix->multiply(transposed != flipped, X.rows, feed, drain);
  scale_columns(transposed ? right : left, Y);
  if (factor != Scalar(1)) scale(factor, Y);
  if (!diagonal) return;
  parallel_runs(Y.cols, long_run, [X, Y, entries = diagonal->data()](Range run) {
    for (const Index j : each(run))
      if (Y.rows == 1) Y(0, j) += entries[j] * X(0, j);
      else add(entries[j], X.columns(j, 1), Y.columns(j, 1));
  });
  count_flops(2.0 * static_cast<Real>(Y.count()));
}

} // namespace h2
