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

void ProjectedOperator::stand_in(PC pc)
{
  Mat A = pc->mat;
  if (!is_h2(A) || A->nullsp == nullptr || A->hermitian != PETSC_BOOL3_TRUE) return;
  Owned<Mat> shell;
  check(MatCreateShell(comm_of(A), A->rmap->n, A->cmap->n, A->rmap->N, A->cmap->N, A, shell.out()));
  check(PetscObjectCompose(object(shell), "original", object(A))); // which keeps it alive
  check(MatShellSetOperation(shell, MATOP_MULT, as_operation(MatMult_Projected<false>)));
  check(MatShellSetOperation(shell, MATOP_MULT_TRANSPOSE, as_operation(MatMult_Projected<true>)));
  check(MatSetNullSpace(shell, A->nullsp));
  check(MatSetTransposeNullSpace(shell, thorough(A->nullsp)));
  shell_ = std::move(shell);
  pc->mat = Owned<Mat>::share(shell_).release();
  check(MatDestroy(&A));
}

void ProjectedOperator::withdraw(PC pc)
{
  if (shell_ != nullptr && pc->mat == shell_) {
    check(MatDestroy(&pc->mat));
    pc->mat = Owned<Mat>::share(original_of(shell_)).release();
  }
  shell_ = {};
}

} // namespace h2
