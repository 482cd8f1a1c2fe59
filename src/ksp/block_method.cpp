#include "ksp/block_method.hpp"

#include "core/dense.hpp"
#include "ksp/null_space.hpp"
#include "ksp/shifted_operator.hpp"
#include "sys/comm.hpp"
#include "sys/gpu_vectors.hpp"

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

MatNullSpace null_space_of(KSP ksp, NullSpaceOf side)
{
  return (side == NullSpaceOf::solutions) != static_cast<bool>(ksp->transpose_solve) ? ksp->pc->mat->nullsp : ksp->pc->mat->transnullsp;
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

// Calls work(B, X) with the columns on the host.
template <class Work>
void on_host(Vec b, Vec x, Work work)
{
  const ReadValues in(b);
  const WriteValues out(x);
  work(ConstView(in.view().data, in.view().cols, 1), View(out.view().data, out.view().cols, 1));
}

template <class Work>
void on_host(Mat B, Mat X, Work work)
{
  work(ReadDense(B).view(), WriteDense(X).view());
}

std::vector<Claim> solve_vectors(KSP ksp, exec::Site site, exec::ConstVectors B, exec::Vectors X)
{
  ksp->its = 0;
  ksp->reason = B.count > 0 ? KSP_CONVERGED_ITERATING : KSP_CONVERGED_ATOL;
  return B.count > 0 ? method_of(ksp).solve(ksp, site, B, X) : std::vector<Claim>();
}

std::vector<Claim> solve_columns(KSP ksp, ConstView B, View X)
{
  return solve_vectors(ksp, exec::Site::host, exec::ConstVectors::columns_of(B), exec::Vectors::columns_of(X));
}

template <class Handle>
std::vector<Claim> solve_where_they_lie(KSP ksp, Handle b, Handle x)
{
  const ShiftedOperator shifted(ksp, ksp->pc->mat);
  std::vector<Claim> claims;
  const auto in_place = [&](exec::ConstVectors B, exec::Vectors X) { claims = solve_vectors(ksp, exec::Site::executor, B, X); };
  if (are_for_gpu(object(b), object(x)) && !method_of(ksp).needs_host_vectors(ksp) && map_on_gpu(b, x, in_place)) return claims;
  on_host(b, x, [&](ConstView B, View X) { claims = solve_columns(ksp, B, X); });
  return claims;
}

// The vectors are columns here, and rows in the refinement. Under PCH2MG the check is the preconditioner's, which gives its messages.
template <class Handle>
void solve_and_check(KSP ksp, Handle b, Handle x)
{
  const auto correct = [&](ConstView R, View D) {
    const ShiftedOperator shifted(ksp, ksp->pc->mat);
    Matrix columns = Matrix::zeros(D.cols, D.rows);
    solve_columns(ksp, copy_of(R, Op::transpose), columns);
    copy(columns, D, Op::transpose);
  };
  SolveCheck *shared = solve_check_of(ksp->pc);
  SolveCheck &solve_check = shared != nullptr ? *shared : method_of(ksp).own_check;
  solve_check.run(ksp, [&] {
    method_of(ksp).begin_users_solve();
    const std::vector<Claim> claims = solve_where_they_lie(ksp, b, x);
    if (claims.empty() || (claims[0].size && solve_check.is_settled(ksp, ksp->pc->mat, claims))) return;
    on_host(b, x, [&](ConstView B, View X) {
      if (B.cols == 1) return solve_check.finish({ksp, ksp->pc->mat, {B.data, 1, B.rows}, {X.data, 1, X.rows}, claims, correct});
      Matrix rows = copy_of(X, Op::transpose);
      solve_check.finish({ksp, ksp->pc->mat, copy_of(B, Op::transpose), rows, claims, correct});
      copy(rows, X, Op::transpose);
    });
  });
}

PetscErrorCode KSPSolve_Block(KSP ksp)
{
  return guarded([&] { solve_and_check(ksp, ksp->vec_rhs, ksp->vec_sol); });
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
    Owned<Mat> consistent; // as KSPSolve() makes it
    if (MatNullSpace unreached = null_space_of(ksp, NullSpaceOf::right_sides)) {
      check(MatDuplicate(B, MAT_COPY_VALUES, consistent.out()));
      remove_from_columns(ksp, thorough(unreached), WriteDense(consistent).view());
    }
    solve_and_check<Mat>(ksp, consistent ? static_cast<Mat>(consistent) : B, X);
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
  return ksp->ops->matsolve == KSPMatSolve_Block;
}

ColumnJudge::ColumnJudge(KSP ksp, exec::ConstVectors B, exec::Vectors X, bool are_read)
    : ksp_(ksp), B_(B), X_(X), are_read_(are_read), users_b_(ksp->vec_rhs), users_x_(ksp->vec_sol),
      users_block_(exchange_block_of_rhs(*ksp, nullptr))
{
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
  if (!are_read_) return;
  place(B_.part(state.column, 1).data, b_);
  place(X_.part(state.column, 1).data, x_);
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
  met_nan_ = met_nan_ || state.reason == KSP_DIVERGED_NANORINF;
}

// A preconditioner fails by giving infinities, perhaps on one process alone. Its reason may outlast the failure, so it counts only then.
void ColumnJudge::conclude()
{
  constexpr Index setup_error = largest_index; // whose value in PETSc is negative
  ksp_->reason = reason_;
  if (!met_nan_) return;
  const PCFailedReason own = ksp_->pc->failedreason;
  const auto any = Comm(comm_of(ksp_)).max<Index>(own == PC_SETUP_ERROR ? setup_error : Index{own});
  if (any == PC_NOERROR) return;
  ksp_->reason = KSP_DIVERGED_PC_FAILED;
  check(PCSetFailedReason(ksp_->pc, any == setup_error ? PC_SETUP_ERROR : static_cast<PCFailedReason>(any)));
}

void apply_operator(Mat A, bool transposed, ConstView X, View Y)
{
  if (transposed || X.cols == 1) return apply_to_columns(transposed ? MatMultTranspose : MatMult, A, A, X, Y);
  Owned<Mat> product;
  check(MatMatMult(A, dense_over(A, X), MAT_INITIAL_MATRIX, PETSC_DEFAULT, product.out()));
  copy(ReadDense(product).view(), Y);
}

void apply_preconditioner(PC pc, bool transposed, ConstView X, View Y)
{
  if (transposed || X.cols == 1) return apply_to_columns(transposed ? PCApplyTranspose : PCApply, pc, pc->mat, X, Y);
  check(PCMatApply(pc, dense_over(pc->mat, X), dense_over(pc->mat, Y)));
}

void remove_null_space(KSP ksp, NullSpaceOf side, View X)
{
  remove_from_columns(ksp, plain(null_space_of(ksp, side)), X);
}

} // namespace h2
