// KSPH2CG, the PETSc type of the method in block_cg.hpp.
//
// After KSPMatSolve, the iteration count is the slowest column's, the reason is a failure if any column failed, and a column
// that is not a number holds infinities. With -ksp_matsolve_batch_size, PETSc keeps only the last batch's count and reason;
// -ksp_error_if_not_converged sees them all.
#include "core/dense.hpp"
#include "ksp/block_cg.hpp"
#include "ksp/columns.hpp"
#include "ksp/null_space.hpp"
#include "ksp/shifted_operator.hpp"
#include "ksp/solve_check.hpp"
#include "sys/gpu_vectors.hpp"

#include <petsc/private/kspimpl.h>
#include <petsc/private/pcimpl.h>
#include <petsch2.h>

namespace {

// Newer versions of PETSc no longer have the option.
bool scales_diagonally([[maybe_unused]] const auto &ksp)
{
  if constexpr (requires { ksp.dscale; }) return ksp.dscale;
  else return false;
}

PetscErrorCode KSPSetUp_H2CG(KSP ksp)
{
  PetscFunctionBegin;
  PetscCheck(!scales_diagonally(*ksp), PetscObjectComm((PetscObject)ksp), PETSC_ERR_SUP,
             "KSPH2CG does not support -ksp_diagonal_scale; scale the matrix with MatDiagonalScale()");
  PetscFunctionReturn(PETSC_SUCCESS);
}

// Calls work(B, X) with the columns on the host.
template <class Work>
void on_host(Vec b, Vec x, Work work)
{
  const h2::ReadValues in(b);
  const h2::WriteValues out(x);
  work(h2::ConstView(in.view().data, in.view().cols, 1), h2::View(out.view().data, out.view().cols, 1));
}

template <class Work>
void on_host(Mat B, Mat X, Work work)
{
  work(h2::ReadDense(B).view(), h2::WriteDense(X).view());
}

template <class Handle>
std::vector<h2::Claim> solve_where_they_lie(KSP ksp, Handle b, Handle x)
{
  using namespace h2;
  const ShiftedOperator shifted(ksp, ksp->pc->mat);
  std::vector<Claim> claims;
  const auto in_place = [&](exec::ConstVectors B, exec::Vectors X) { claims = cg::solve(ksp, exec::Site::executor, B, X); };
  if (are_for_gpu(object(b), object(x)) && !cg::needs_host_vectors(ksp) && map_on_gpu(b, x, in_place)) return claims;
  on_host(b, x, [&](ConstView B, View X) {
    claims = cg::solve(ksp, exec::Site::host, exec::ConstVectors::columns_of(B), exec::Vectors::columns_of(X));
  });
  return claims;
}

// The vectors are columns here, and rows in the refinement. Under PCH2MG the check is the preconditioner's, which gives its messages.
template <class Handle>
void solve_and_check(KSP ksp, Handle b, Handle x)
{
  using namespace h2;
  const auto correct = [&](ConstView R, View D) {
    const ShiftedOperator shifted(ksp, ksp->pc->mat);
    const Matrix residuals = copy_of(R, Op::transpose);
    Matrix corrections(D.cols, D.rows);
    cg::solve(ksp, exec::Site::host, exec::ConstVectors::columns_of(residuals), exec::Vectors::columns_of(corrections));
    copy(corrections, D, Op::transpose);
  };
  SolveCheck *shared = solve_check_of(ksp->pc);
  SolveCheck &solve_check = shared != nullptr ? *shared : *static_cast<SolveCheck *>(ksp->data);
  solve_check.run(ksp, [&] {
    const std::vector<Claim> claims = solve_where_they_lie(ksp, b, x);
    if (solve_check.is_settled(ksp, ksp->pc->mat, claims)) return;
    on_host(b, x, [&](ConstView B, View X) {
      if (B.cols == 1) return solve_check.finish({ksp, ksp->pc->mat, {B.data, 1, B.rows}, {X.data, 1, X.rows}, claims, correct});
      Matrix rows = copy_of(X, Op::transpose);
      solve_check.finish({ksp, ksp->pc->mat, copy_of(B, Op::transpose), rows, claims, correct});
      copy(rows, X, Op::transpose);
    });
  });
}

PetscErrorCode KSPSolve_H2CG(KSP ksp)
{
  return h2::guarded([&] { solve_and_check(ksp, ksp->vec_rhs, ksp->vec_sol); });
}

PetscErrorCode check_rows(KSP ksp, Mat block)
{
  Mat A = nullptr;
  PetscLayout expected = nullptr;
  PetscLayout given = nullptr;
  PetscBool same = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(KSPGetOperators(ksp, &A, nullptr));
  PetscCall(MatGetLayouts(A, &expected, nullptr));
  PetscCall(MatGetLayouts(block, &given, nullptr));
  PetscCall(PetscLayoutCompare(expected, given, &same));
  PetscCheck(same, PetscObjectComm((PetscObject)ksp), PETSC_ERR_ARG_SIZ,
             "The right-hand sides and solutions must have the operator's %" PetscInt_FMT " rows, in its layout; one has %" PetscInt_FMT,
             expected->N, given->N);
  PetscFunctionReturn(PETSC_SUCCESS);
}

// KSPSolve() lets PCH2MG refuse this in PCPreSolve(), which KSPMatSolve() does not call.
PetscErrorCode check_linear(KSP ksp)
{
  PetscBool is_h2mg = PETSC_FALSE;
  PCH2MGSmootherType smoother = PC_H2MG_SMOOTHER_COMPLEMENT;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)ksp->pc, PCH2MG, &is_h2mg));
  if (is_h2mg) PetscCall(PCH2MGGetSmootherType(ksp->pc, &smoother));
  PetscCheck(smoother != PC_H2MG_SMOOTHER_CG, PetscObjectComm((PetscObject)ksp), PETSC_ERR_SUP,
             "The cg smoother is nonlinear, which h2cg cannot take. Use richardson, fgmres or fcg, or -pc_h2mg_smoother complement");
  PetscFunctionReturn(PETSC_SUCCESS);
}

// As KSPSolve() does, replaces B by a copy that lies in the range of the operator, if that is known.
PetscErrorCode make_consistent(KSP ksp, Mat *B, h2::Owned<Mat> &copy)
{
  Mat A = nullptr;
  MatNullSpace null_space = nullptr;

  PetscFunctionBegin;
  PetscCall(KSPGetOperators(ksp, &A, nullptr));
  PetscCall(ksp->transpose_solve ? MatGetNullSpace(A, &null_space) : MatGetTransposeNullSpace(A, &null_space));
  if (null_space == nullptr) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MatDuplicate(*B, MAT_COPY_VALUES, copy.out()));
  PetscCall(h2::guarded([&] { h2::check(h2::cg::remove_from_columns(h2::thorough(null_space), copy)); }));
  *B = copy;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode KSPMatSolve_H2CG(KSP ksp, Mat B, Mat X)
{
  h2::Owned<Mat> consistent;

  PetscFunctionBegin;
  // PETSc 3.18 has no transposed block solve, and leaves the flag as the last KSPSolveTranspose set it.
  if (PETSC_VERSION_LT(3, 19, 0)) ksp->transpose_solve = PETSC_FALSE;
  PetscCall(check_linear(ksp));
  PetscCall(check_rows(ksp, B));
  PetscCall(check_rows(ksp, X));
  PetscCall(make_consistent(ksp, &B, consistent));
  if (ksp->res_hist_reset) ksp->res_hist_len = 0;
  PetscCall(h2::guarded([&] { solve_and_check(ksp, B, X); }));
  ksp->totalits += ksp->its;
  PetscCheck(ksp->reason > 0 || !ksp->errorifnotconverged, PetscObjectComm((PetscObject)ksp), PETSC_ERR_NOT_CONVERGED,
             "KSPMatSolve has not converged, reason %s", KSPConvergedReasons[ksp->reason]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode KSPSetFromOptions_H2CG(KSP ksp, h2::OptionItems PetscOptionsObject)
{
  PetscFunctionBegin;
  PetscOptionsHeadBegin(PetscOptionsObject, "KSPH2CG options");
  PetscCall(h2::guarded([&] { static_cast<h2::SolveCheck *>(ksp->data)->read_options(PetscOptionsObject); }));
  PetscOptionsHeadEnd();
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode KSPDestroy_H2CG(KSP ksp)
{
  delete static_cast<h2::SolveCheck *>(std::exchange(ksp->data, nullptr));
  return PETSC_SUCCESS;
}

} // namespace

PetscErrorCode KSPCreate_H2CG(KSP ksp)
{
  PetscFunctionBegin;
  PetscCall(KSPSetSupportedNorm(ksp, KSP_NORM_UNPRECONDITIONED, PC_LEFT, 3));
  PetscCall(KSPSetSupportedNorm(ksp, KSP_NORM_PRECONDITIONED, PC_LEFT, 2));
  PetscCall(KSPSetSupportedNorm(ksp, KSP_NORM_NATURAL, PC_LEFT, 2));
  PetscCall(KSPSetSupportedNorm(ksp, KSP_NORM_NONE, PC_LEFT, 1));
  PetscCallCXX(ksp->data = new h2::SolveCheck);
  ksp->ops->destroy = KSPDestroy_H2CG;
  ksp->ops->setfromoptions = KSPSetFromOptions_H2CG;
  ksp->ops->setup = KSPSetUp_H2CG;
  ksp->ops->solve = KSPSolve_H2CG;
  ksp->ops->matsolve = KSPMatSolve_H2CG;
  PetscFunctionReturn(PETSC_SUCCESS);
}
