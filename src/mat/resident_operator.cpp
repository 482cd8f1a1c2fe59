#include "mat/resident_operator.hpp"

namespace h2 {

ResidentOperator::ResidentOperator(const Operator &A, const exec::Executor &executor)
    : executor_(executor), matrix_(*A.matrix), flipped_(A.flipped), has_diagonal_(A.diagonal), factor_(A.factor)
{
  const auto bring = [&](const ClusterTree &tree, const std::optional<std::vector<Scalar>> &values, ResidentBlock &own) {
    if (!values) return;
    own = ResidentBlock(tree.comm(), executor.vectors(), 1, tree.positions().size);
    bring_to_tree(tree, executor.vectors(), exec::Site::host, exec::ConstVectors::one(values->data(), length(*values)), own);
  };
  bring(A.rows().tree(), A.left, left_);
  bring(A.cols().tree(), A.right, right_);
  bring(A.rows().tree(), A.diagonal, diagonal_);
}

void ResidentOperator::multiply(bool transposed, exec::ConstVectors X, exec::Vectors Y) const
{
  const Scalings scalings{(transposed ? left_ : right_).data, (transposed ? right_ : left_).data, factor_};
  execute(matrix_.comm(), executor_, matrix_.plan(transposed != flipped_), matrix_.may_fail(), X, Y, scalings);
  if (!has_diagonal_) return;
  const std::vector<Real> ones(Y.count, 1);
  on_executor(matrix_.comm(), [&] { executor_.vectors().combine({.X = X, .Y = Y, .b = ones.data(), .diagonal = diagonal_.data}); });
  count_flops(2.0 * static_cast<Real>(Y.count * Y.size));
}

} // namespace h2
