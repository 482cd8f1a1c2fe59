#include "pc/direct_solver.hpp"

#include "core/arena.hpp"
#include "core/random.hpp"
#include "pc/coarsening.hpp"

namespace h2 {

DirectSolver::DirectSolver(Levels &levels) : definite_(levels.is_definite()), is_root_(levels.tree()->partition().owned(0).size > 0)
{
  const Partition &partition = levels.tree()->partition();
  layout_ = BoxLayout(
      partition, levels.depth(), [&](Index box) { return levels.size(box); }, partition.descendants(0, levels.depth()));
  const Index n = partition.comm().sum(layout_.own_size);
  constexpr Real copies = 4; // while merging
  require(copies * std::pow(n, 2) * sizeof(Scalar) <= partition.comm().min(machine_memory()), Fault::memory, "The top level has ", n,
          " unknowns, too many for a dense factorization. Use -pc_h2mg_smoother complement, ",
          "with no -pc_h2mg_levels and a smaller -pc_h2mg_rank");
  while (!levels.has_exact_blocks()) levels.merge();
  const std::vector<Index> boxes = partition.descendants(0, levels.depth());
  levels.reach(boxes);
  partition.comm().together([&] {
    if (!is_root_) return;
    Matrix A(n, n);
    for (Index j = 0; const Index s : boxes) {
      for (Index i = 0; const Index t : boxes) {
        if (const View block = A.view().block(i, j, levels.size(t), levels.size(s)); t >= s || !definite_) levels.block(t, s, block);
        i += levels.size(t);
      }
      j += levels.size(s);
    }
    if (definite_) {
      if (!cholesky(A)) throw breakdown(true);
      cholesky_ = std::move(A);
      return;
    }
    lu_ = LU(std::move(A));
    if (lu_.singular()) throw breakdown(false);
  });
}

void DirectSolver::scatter(View whole, View X) const
{
  if (!is_root_) set_zero(whole);
  layout_.exchange.add_back(whole, whole);
  copy(whole.columns(0, X.cols), X);
}

void DirectSolver::apply(bool transposed, ConstView B, View X) const
{
  const View whole = whole_.reshape(B.rows, layout_.size);
  copy(B, whole.columns(0, B.cols));
  layout_.exchange.fetch(whole, whole);
  if (is_root_ && definite_) { // X = B A^{-T}, and A^T = conj(L) L^T
    solve_lower_from_right(cholesky_, transposed ? Op::adjoint : Op::transpose, whole);
    solve_lower_from_right(cholesky_, transposed ? Op::plain : Op::conjugate, whole);
  } else if (is_root_) {
    copy(whole, columns_.reshape(whole.cols, whole.rows), Op::transpose);
    lu_.solve(columns_, transposed);
    copy(columns_, whole, Op::transpose);
  }
  scatter(whole, X);
}

void DirectSolver::draw(std::uint64_t seed, View X) const
{
  const View whole = whole_.reshape(X.rows, layout_.size);
  if (is_root_) {
    for (Index j = 0; j < whole.cols; ++j)
      for (Index w = 0; w < whole.rows; ++w) whole(w, j) = random_normal(hash(seed, j, w));
    solve_lower_from_right(cholesky_, Op::conjugate, whole);
  }
  scatter(whole, X);
}

Real DirectSolver::log_determinant() const
{
  Real sum = 0;
  for (Index i = 0; i < cholesky_.rows(); ++i) sum += 2 * std::log(std::real(cholesky_(i, i)));
  return sum;
}

} // namespace h2
