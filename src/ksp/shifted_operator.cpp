#include "ksp/shifted_operator.hpp"

#include "ksp/remedies.hpp"
#include "mat/glue/exact_products.hpp"
#include "mat/glue/levels_of.hpp"

#include <petsc/private/kspimpl.h>
#include <petsc/private/matimpl.h>
#include <petsc/private/pcimpl.h>

namespace h2 {

namespace {

template <PetscErrorCode (*product)(Mat, Vec, Vec)>
PetscErrorCode MatMult_Unshifted(Mat shell, Vec x, Vec y)
{
  Mat A = nullptr;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(shell, &A));
  PetscCall(product(A, x, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

} // namespace

ShiftedOperator::ShiftedOperator(KSP ksp, Mat original)
{
  Vec shift = shift_of(ksp->pc);
  if (shift == nullptr) return;
  if (is_h2(original)) tighten(original, 0, Tightening::unless_tolerance_was_set); // or the shift would not cover its error
  Mat A = ksp->pc->mat;
  check(MatCreateShell(comm_of(A), A->rmap->n, A->cmap->n, A->rmap->N, A->cmap->N, A, shell_.out()));
  check(MatShellSetOperation(shell_, MATOP_MULT, as_operation(MatMult_Unshifted<MatMult>)));
  check(MatShellSetOperation(shell_, MATOP_MULT_TRANSPOSE, as_operation(MatMult_Unshifted<MatMultTranspose>)));
  check(MatDiagonalSet(shell_, shift, ADD_VALUES));
  check(MatSetNullSpace(shell_, A->nullsp));
  check(MatSetTransposeNullSpace(shell_, A->transnullsp));
  stands_in_.emplace(ksp->pc->mat, shell_);
}

} // namespace h2
