#include "mat/operator.hpp"

#include "core/scratch.hpp"
#include "mat/compress/exact_rows.hpp"

namespace h2 {

namespace {

Matrix to_tree(const ClusterTree &tree, ConstView values)
{
  Matrix ordered(1, tree.positions().size);
  tree.to_tree(values, ordered);
  return ordered;
}

// The sampled rows of A x by direct sums, but for the diagonal term.
std::vector<Scalar> exact_rows(const Operator &A, const RowSample &sample, ConstView x)
{
  const ClusterTree &rows = A.rows().tree(), &cols = A.cols().tree();
  Matrix scaled(x);
  scale_columns(A.right, scaled);
  std::vector<Scalar> sums = sum_rows(A.matrix->kernel(), A.flipped, gather_points(rows, sample), cols, to_tree(cols, scaled)).products;
  const View values(sums.data(), 1, length(sums));
  scale(A.factor, values);
  if (A.left) scale_columns(gather_values(rows, sample, to_tree(rows, {A.left->data(), 1, length(*A.left)})), values);
  return sums;
}

} // namespace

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

Real Operator::estimate_exact_residual(ConstView r, ConstView x) const
{
  constexpr Index sampled_rows = 256;
  require(matrix->kernel().traits.exact, Fault::unsupported, "The matrix was loaded without its kernel, so the exact residual is unknown. ",
          "MatMult() gives the residual of the compressed matrix, and MatH2GetMeasuredError() the error of that matrix");
  const ClusterTree &tree = rows().tree();
  Matrix product(1, r.cols);
  Operator{.matrix = matrix, .flipped = flipped, .factor = factor, .left = left, .right = right}.multiply(false, x, product);
  product = to_tree(tree, product);
  RowSample sample = sample_rows(tree.point_count(), sampled_rows, -3);
  add_largest_rows(tree, product, sample);
  const auto exact = exact_rows(*this, sample, x), y = gather_values(tree, sample, product),
             seen = gather_values(tree, sample, to_tree(tree, r));
  Real of_error = 0, of_seen = 0, of_exact = 0;
  for (Index j = 0; j < length(y); ++j) {
    const Scalar error = y[j] - exact[j];
    of_error += sample.weights[j] * squared(error);
    of_seen += sample.weights[j] * squared(seen[j]);
    of_exact += sample.weights[j] * squared(seen[j] + error);
  }
  // r is known in every row. Where it is the larger part, the sample only has to correct its norm.
  const Real known = matrix->comm().sum(squared_norm(r));
  if (!std::isfinite(known + of_exact)) return known + of_exact;
  return std::sqrt(known > 4 * of_error ? std::max(known + of_exact - of_seen, known / 4) : of_exact);
}

Real Operator::sample_residual(ConstView b, ConstView x, Index count) const
{
  const ClusterTree &tree = rows().tree();
  Matrix rest(b);
  for (Index i = 0; diagonal && i < b.cols; ++i) rest(0, i) -= (*diagonal)[i] * x(0, i);
  rest = to_tree(tree, rest);
  RowSample sample = sample_rows(tree.point_count(), count, -4);
  add_largest_rows(tree, rest, sample);
  const auto exact = exact_rows(*this, sample, x), given = gather_values(tree, sample, rest);
  Real sum = 0;
  for (Index j = 0; j < length(exact); ++j) sum += sample.weights[j] * squared(given[j] - exact[j]);
  return std::sqrt(sum);
}

} // namespace h2
