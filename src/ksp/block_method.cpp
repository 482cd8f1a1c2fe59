#include "ksp/block_method.hpp"

#include "core/dense.hpp"
#include "ksp/null_space.hpp"
#include "ksp/shifted_operator.hpp"
#include "sys/comm.hpp"

#include <petsc/private/kspimpl.h>
#include <petsc/private/matimpl.h>
#include <petsc/private/pcimpl.h>
#include <petsch2.h>

namespace h2 {

namespace {

BlockMethod &method_of(KSP ksp)
{
  return *static_cast<BlockMethod *>(ksp->data);
}

// Over the values, which it does not own, in the layout of A's rows.
Owned<Mat> dense_over(Mat A, ConstView X)
{
  Owned<Mat> block;
  check(MatCreateDense(comm_of(A), A->rmap->n, PETSC_DECIDE, A->rmap->N, static_cast<PetscInt>(X.cols), const_cast<Scalar *>(X.data),
                       block.out()));
  check(MatSetOption(block, MAT_NO_OFF_PROC_ENTRIES, PETSC_TRUE));
  check(MatAssemblyBegin(block, MAT_FINAL_ASSEMBLY));
  check(MatAssemblyEnd(block, MAT_FINAL_ASSEMBLY));
  return block;
}

Owned<Vec> vector_over(Mat A, const Scalar *values)
{
  Owned<Vec> vec;
  const PetscLayout rows = A->rmap;
  if (rows->size == 1) check(VecCreateSeqWithArray(comm_of(A), std::abs(rows->bs), rows->n, values, vec.out()));
  else check(VecCreateMPIWithArray(comm_of(A), std::abs(rows->bs), rows->n, rows->N, values, vec.out()));
  return vec;
}

// On the side of the KSP's solutions, or on the other.
MatNullSpace null_space_of(KSP ksp, bool of_solutions)
{
  return of_solutions != static_cast<bool>(ksp->transpose_solve) ? ksp->pc->mat->nullsp : ksp->pc->mat->transnullsp;
}

void remove_from_columns(KSP ksp, MatNullSpace space, View X)
{
  for (Index j = 0; space != nullptr && j < X.cols; ++j) check(MatNullSpaceRemove(space, vector_over(ksp->pc->mat, X.column(j))));
}

template <class Object>
void apply_to_columns(PetscErrorCode (*apply)(Object, Vec, Vec), Object op, Mat A, ConstView X, View Y)
{
  for (Index j = 0; j < X.cols; ++j) check(apply(op, vector_over(A, X.column(j)), vector_over(A, Y.column(j))));
}

// From PETSc 3.26 on, a KSP holds the block of right-hand sides, and the default convergence test prefers it to the vector.
Mat exchange_block_of_rhs([[maybe_unused]] auto &ksp, Mat block)
{
  if constexpr (requires { ksp.mat_rhs; }) return std::exchange(ksp.mat_rhs, block);
  else return block;
}

// Newer versions of PETSc no longer have the option.
bool scales_diagonally([[maybe_unused]] const auto &ksp)
{
  if constexpr (requires { ksp.dscale; }) return ksp.dscale;
  else return false;
}

PetscErrorCode KSPSetUp_Block(KSP ksp)
{
  return guarded([&] {
    require(!scales_diagonally(*ksp), Fault::unsupported, "-ksp_type ", object(ksp)->type_name,
            " does not support -ksp_diagonal_scale; scale the matrix with MatDiagonalScale()");
  });
}

// The vectors are columns here, and rows in the refinement. Under PCH2MG the check is the preconditioner's, which gives its messages.
void solve_and_check(KSP ksp, ConstView B, View X)
{
  BlockMethod &method = method_of(ksp);
  const auto solve = [&](ConstView right_sides, View solutions) {
    const ShiftedOperator shifted(ksp, ksp->pc->mat);
    return method.solve(ksp, right_sides, solutions);
  };
  const auto correct = [&](ConstView R, View D) {
    Matrix columns = Matrix::zeros(D.cols, D.rows);
    solve(copy_of(R, Op::transpose), columns);
    copy(columns, D, Op::transpose);
  };
  SolveCheck *shared = solve_check_of(ksp->pc);
  SolveCheck &solve_check = shared != nullptr ? *shared : method.own_check;
  solve_check.run(ksp, [&] {
    method.begin_users_solve();
    std::vector<Claim> claims = solve(B, X);
    if (B.cols == 1) return solve_check.finish({ksp, ksp->pc->mat, {B.data, 1, B.rows}, {X.data, 1, X.rows}, std::move(claims), correct});
    Matrix rows = copy_of(X, Op::transpose);
    solve_check.finish({ksp, ksp->pc->mat, copy_of(B, Op::transpose), rows, std::move(claims), correct});
    copy(rows, X, Op::transpose);
  });
}

PetscErrorCode KSPSolve_Block(KSP ksp)
{
  return guarded([&] {
    const ReadValues b(ksp->vec_rhs);
    const WriteValues x(ksp->vec_sol);
    solve_and_check(ksp, {b.view().data, b.view().cols, 1}, {x.view().data, x.view().cols, 1});
  });
}

void require_rows_of(Mat A, Mat block)
{
  PetscBool same = PETSC_FALSE;
  check(PetscLayoutCompare(A->rmap, block->rmap, &same));
  require(same, Fault::wrong_size, "The right-hand sides and solutions must have the operator's ", A->rmap->N,
          " rows, in its layout; one has ", block->rmap->N);
}

PetscErrorCode KSPMatSolve_Block(KSP ksp, Mat B, Mat X)
{
  PetscFunctionBegin;
  // PETSc 3.18 has no transposed block solve, and leaves the flag as the last KSPSolveTranspose set it.
  if (PETSC_VERSION_LT(3, 19, 0)) ksp->transpose_solve = PETSC_FALSE;
  if (ksp->res_hist_reset) ksp->res_hist_len = 0;
  PetscCall(guarded([&] {
    prepare_for_solve(ksp->pc, ksp); // KSPMatSolve() does not call PCPreSolve()
    require_rows_of(ksp->pc->mat, B);
    require_rows_of(ksp->pc->mat, X);
    const ReadDense given(B);
    MatNullSpace unreached = null_space_of(ksp, false);
    Matrix consistent; // as KSPSolve() makes it
    if (unreached != nullptr) remove_from_columns(ksp, thorough(unreached), consistent = Matrix(given.view()));
    solve_and_check(ksp, unreached != nullptr ? ConstView(consistent) : given.view(), WriteDense(X).view());
  }));
  ksp->totalits += ksp->its;
  PetscCheck(ksp->reason > 0 || !ksp->errorifnotconverged, comm_of(ksp), PETSC_ERR_NOT_CONVERGED,
             "KSPMatSolve has not converged, reason %s", KSPConvergedReasons[ksp->reason]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode KSPSetFromOptions_Block(KSP ksp, OptionItems PetscOptionsObject)
{
  PetscFunctionBegin;
  PetscOptionsHeadBegin(PetscOptionsObject, "Options of h2cg and h2gmres");
  PetscCall(guarded([&] {
    method_of(ksp).own_check.read_options(PetscOptionsObject);
    method_of(ksp).read_options(PetscOptionsObject);
  }));
  PetscOptionsHeadEnd();
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode KSPDestroy_Block(KSP ksp)
{
  delete static_cast<BlockMethod *>(std::exchange(ksp->data, nullptr));
  return PetscObjectComposeFunction(object(ksp), "KSPGMRESSetRestart_C", nullptr);
}

} // namespace

void install(KSP ksp, std::unique_ptr<BlockMethod> method)
{
  ksp->data = method.release();
  ksp->ops->destroy = KSPDestroy_Block;
  ksp->ops->setfromoptions = KSPSetFromOptions_Block;
  ksp->ops->setup = KSPSetUp_Block;
  ksp->ops->solve = KSPSolve_Block;
  ksp->ops->matsolve = KSPMatSolve_Block;
}

bool has_block_method(KSP ksp)
{
  return has_type(ksp, KSPH2CG) || has_type(ksp, KSPH2GMRES);
}

ColumnJudge::ColumnJudge(KSP ksp, ConstView B, View X)
    : ksp_(ksp), B_(B), X_(X), users_b_(ksp->vec_rhs), users_x_(ksp->vec_sol), users_block_(exchange_block_of_rhs(*ksp, nullptr))
{
  ksp->its = 0;
  ksp->reason = KSP_CONVERGED_ITERATING;
}

ColumnJudge::~ColumnJudge()
{
  ksp_->vec_rhs = users_b_;
  ksp_->vec_sol = users_x_;
  exchange_block_of_rhs(*ksp_, users_block_);
}

void ColumnJudge::place(const Scalar *values, Owned<Vec> &vec) const
{
  if (vec == nullptr) vec = vector_over(ksp_->pc->mat, nullptr);
  else check(VecResetArray(vec));
  check(VecPlaceArray(vec, values));
}

void ColumnJudge::show(const ColumnState &state)
{
  shown_ = state.column;
  ksp_->rnorm = ksp_->normtype == KSP_NORM_NONE ? 0 : state.norm;
  ksp_->rnorm0 = state.rnorm0;
  ksp_->ttol = state.ttol;
  place(B_.column(state.column), b_);
  place(X_.column(state.column), x_);
  ksp_->vec_rhs = b_;
  ksp_->vec_sol = x_;
  if (users_x_ != nullptr) check(PetscObjectStateIncrease(object(users_x_))); // a callback that holds it must not see cached norms
}

void ColumnJudge::monitor_one(const ColumnState &state)
{
  show(state);
  largest_norm_ = ksp_->rnorm;
  check(KSPLogResidualHistory(ksp_, ksp_->rnorm));
  check(KSPMonitor(ksp_, ksp_->its, ksp_->rnorm));
}

void ColumnJudge::judge(ColumnState &state)
{
  if (state.goes_on() && !std::isfinite(state.norm)) state.reason = KSP_DIVERGED_NANORINF;
  if (!state.goes_on()) return;
  show(state);
  check((*ksp_->converged)(ksp_, ksp_->its, ksp_->rnorm, &state.reason, ksp_->cnvP));
  state.rnorm0 = ksp_->rnorm0;
  state.ttol = ksp_->ttol;
  ksp_->rnorm = largest_norm_;
  if (!state.goes_on()) return;
  if (state.norm == 0) state.reason = KSP_CONVERGED_ATOL;
  else if (ksp_->its >= ksp_->max_it) state.reason = KSP_DIVERGED_ITS;
}

void ColumnJudge::close(const ColumnState &state)
{
  if (reason_ > 0) reason_ = state.reason;
  if (state.reason == KSP_DIVERGED_NANORINF) spoilt_.push_back(state.column);
}

// A preconditioner fails by giving infinities, perhaps on one process alone. Its reason may outlast the failure, so it counts only then.
void ColumnJudge::conclude()
{
  constexpr Index setup_error = largest_index; // whose value in PETSc is negative
  ksp_->reason = reason_;
  if (spoilt_.empty()) return;
  for (const Index column : spoilt_) std::fill_n(X_.column(column), X_.rows, Scalar(infinity));
  const PCFailedReason own = ksp_->pc->failedreason;
  const auto any = Comm(comm_of(ksp_)).max<Index>(own == PC_SETUP_ERROR ? setup_error : Index{own});
  if (any == PC_NOERROR) return;
  ksp_->reason = KSP_DIVERGED_PC_FAILED;
  check(PCSetFailedReason(ksp_->pc, any == setup_error ? PC_SETUP_ERROR : static_cast<PCFailedReason>(any)));
}

void apply_operator(KSP ksp, ConstView X, View Y)
{
  Mat A = ksp->pc->mat;
  if (ksp->transpose_solve || X.cols == 1) apply_to_columns(ksp->transpose_solve ? MatMultTranspose : MatMult, A, A, X, Y);
  else {
    Owned<Mat> product;
    check(MatMatMult(A, dense_over(A, X), MAT_INITIAL_MATRIX, PETSC_DEFAULT, product.out()));
    copy(ReadDense(product).view(), Y);
  }
  remove_from_columns(ksp, plain(null_space_of(ksp, false)), Y);
}

void apply_preconditioner(KSP ksp, ConstView X, View Y)
{
  Mat A = ksp->pc->mat;
  if (ksp->transpose_solve || X.cols == 1) apply_to_columns(ksp->transpose_solve ? PCApplyTranspose : PCApply, ksp->pc, A, X, Y);
  else check(PCMatApply(ksp->pc, dense_over(A, X), dense_over(A, Y)));
  remove_from_columns(ksp, plain(null_space_of(ksp, true)), Y);
}

} // namespace h2
