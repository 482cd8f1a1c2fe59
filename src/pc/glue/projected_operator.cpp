#include "pc/glue/projected_operator.hpp"

#include "ksp/null_space.hpp"
#include "mat/glue/levels_of.hpp"

#include <petsc/private/matimpl.h>
#include <petsc/private/pcimpl.h>

namespace h2 {

namespace {

Mat original_of(Mat shell)
{
  Mat A = nullptr;
  check(MatShellGetContext(shell, &A));
  return A;
}

template <bool transposed>
PetscErrorCode MatMult_Projected(Mat shell, Vec x, Vec y)
{
  return guarded([&] {
    check((transposed ? MatMultTranspose : MatMult)(original_of(shell), x, y));
    if (transposed) check(VecConjugate(y));
    check(MatNullSpaceRemove(shell->nullsp, y));
    if (transposed) check(VecConjugate(y));
  });
}

} // namespace

void ProjectedOperator::stand_in(PC pc, bool method_projects)
{
  Mat A = pc->mat;
  const auto lacks_tail_of = [](Mat own, Mat other) { return is_reserved(other->transnullsp) && own->nullsp == nullptr; };
  require(!lacks_tail_of(A, pc->pmat) && !lacks_tail_of(pc->pmat, A), Fault::wrong_argument,
          "Only one of the operator and the preconditioner's matrix has a tail. Give both the same");
  for (Mat matrix : {A, pc->pmat})
    if (is_reserved(matrix->transnullsp)) claim(claimed_.emplace_back(reference_to<MatNullSpace>(matrix->transnullsp)), true);
  if (method_projects || !is_h2(A) || A->nullsp == nullptr || A->hermitian != PETSC_BOOL3_TRUE) return;
  Owned<Mat> shell;
  check(MatCreateShell(comm_of(A), A->rmap->n, A->cmap->n, A->rmap->N, A->cmap->N, A, shell.out()));
  check(PetscObjectCompose(object(shell), "original", object(A))); // which keeps it alive
  check(MatShellSetOperation(shell, MATOP_MULT, as_operation(MatMult_Projected<false>)));
  check(MatShellSetOperation(shell, MATOP_MULT_TRANSPOSE, as_operation(MatMult_Projected<true>)));
  check(MatSetNullSpace(shell, A->nullsp));
  check(MatSetTransposeNullSpace(shell, thorough(A->nullsp)));
  shell_ = std::move(shell);
  pc->mat = reference_to<Mat>(shell_).release();
  check(MatDestroy(&A));
}

Mat ProjectedOperator::original(PC pc) const
{
  return shell_ != nullptr && pc->mat == shell_ ? original_of(shell_) : pc->mat;
}

void ProjectedOperator::withdraw(PC pc)
{
  if (shell_ != nullptr && pc->mat == shell_) {
    check(MatDestroy(&pc->mat));
    pc->mat = reference_to<Mat>(original_of(shell_)).release();
  }
  shell_ = {};
  for (const Owned<MatNullSpace> &space : std::exchange(claimed_, {})) claim(space, false);
}

} // namespace h2
