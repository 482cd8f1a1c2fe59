// KSPH2CG: preconditioned CG for a Hermitian positive definite operator, with one recurrence for each right-hand side.
//
// The recurrences share their products and reductions and nothing else, so equal or zero columns cause no breakdown.
// A column leaves the block once it has converged or failed. Each must reach |b - A x| <= max(rtol |b|, atol), which
// is the only norm offered. After KSPMatSolve, the iteration count is the slowest column's, the reason is a failure if
// any column failed, and a column that is not a number or whose preconditioner failed holds infinities. With
// -ksp_matsolve_batch_size, PETSc keeps only the last batch's count and reason; -ksp_error_if_not_converged sees them all.
#include <petsc/private/kspimpl.h>
#include <petsc/private/pcimpl.h>
#include <petsch2.h>

#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>
#include <vector>

#if PETSC_VERSION_LT(3, 19, 0) && !defined(PETSC_SUCCESS)
  #define PETSC_SUCCESS 0
#endif

namespace {

// The local rows of a block of vectors, column-major.
template <class Scalar>
struct Columns {
  Scalar *data = nullptr;
  PetscInt stride = 0;

  Scalar *operator[](size_t column) const { return data + column * stride; }
};

struct Recurrence {
  size_t column = 0;       // in the user's block
  PetscReal reference = 0; // |b|, or the first |r| if b = 0
  PetscReal rho = 0;       // r^H M r
  KSPConvergedReason reason = KSP_CONVERGED_ITERATING;
};

// A work block, and a dense Mat over its leading columns.
class Block {
public:
  Block() = default;
  Block(const Block &) = delete;
  Block(Block &&) = delete;
  Block &operator=(const Block &) = delete;
  Block &operator=(Block &&) = delete;
  ~Block() { (void)MatDestroy(&mat_); }

  // Keeps the values of the columns that remain. Collective.
  PetscErrorCode set_width(Mat A, size_t width)
  {
    PetscInt global_rows = 0;

    PetscFunctionBegin;
    PetscCall(MatDestroy(&mat_));
    PetscCall(MatGetLocalSize(A, &rows_, nullptr));
    PetscCall(MatGetSize(A, &global_rows, nullptr));
    PetscCallCXX(values_.resize(width * rows_));
    PetscCall(MatCreateDense(PetscObjectComm((PetscObject)A), rows_, PETSC_DECIDE, global_rows, static_cast<PetscInt>(width),
                             values_.data(), &mat_));
    PetscCall(MatSetOption(mat_, MAT_NO_OFF_PROC_ENTRIES, PETSC_TRUE));
    PetscCall(MatAssemblyBegin(mat_, MAT_FINAL_ASSEMBLY));
    PetscCall(MatAssemblyEnd(mat_, MAT_FINAL_ASSEMBLY));
    PetscFunctionReturn(PETSC_SUCCESS);
  }

  Mat &mat() { return mat_; }
  PetscScalar *operator[](size_t column) { return values_.data() + column * rows_; }

private:
  std::vector<PetscScalar> values_;
  PetscInt rows_ = 0;
  Mat mat_ = nullptr;
};

class BlockCG {
public:
  // With `single`, the KSP's own convergence test judges the one column, as KSPSolve promises.
  BlockCG(KSP ksp, Columns<PetscScalar> x, bool single, bool transpose) : ksp_(ksp), x_(x), single_(single), transpose_(transpose) {}

  PetscErrorCode solve(Columns<const PetscScalar> b, size_t width)
  {
    PetscFunctionBegin;
    PetscCall(start(b, width));
    PetscCall(check_preconditioner());
    if (!pc_failed_) PetscCall(iterate());
    PetscCall(check_preconditioner());
    if (pc_failed_) {
      for (size_t j = 0; j < width; j++) spoil(j);
      ksp_->reason = KSP_DIVERGED_PC_FAILED;
    } else {
      for (size_t j = 0; j < width; j++) conjugate_if_transposed(x_[j]);
      ksp_->reason = reason_;
    }
    PetscFunctionReturn(PETSC_SUCCESS);
  }

private:
  PetscErrorCode start(Columns<const PetscScalar> b, size_t width)
  {
    PetscFunctionBegin;
    ksp_->its = 0;
    PetscCall(KSPGetOperators(ksp_, &A_, nullptr));
    PetscCall(MatGetLocalSize(A_, &rows_, nullptr));
    PetscCallCXX(active_.resize(width));
    PetscCallCXX(dots_.resize(width));
    if (width == 0) PetscFunctionReturn(PETSC_SUCCESS);
    PetscCall(resize_blocks());
    for (size_t j = 0; j < width; j++) {
      active_[j].column = j;
      std::copy_n(b[j], rows_, r_[j]);
      conjugate_if_transposed(r_[j]);
      conjugate_if_transposed(x_[j]);
    }
    PetscCall(dot(r_, r_));
    for (size_t j = 0; j < width; j++) active_[j].reference = PetscSqrtReal(dots_[j]);
    if (ksp_->guess_zero) PetscFunctionReturn(PETSC_SUCCESS);

    for (size_t j = 0; j < width; j++) std::copy_n(x_[j], rows_, p_[j]);
    PetscCall(multiply());
    for (size_t j = 0; j < width; j++) add(-1, w_[j], r_[j]);
    PetscFunctionReturn(PETSC_SUCCESS);
  }

  PetscErrorCode iterate()
  {
    PetscFunctionBegin;
    while (!active_.empty()) {
      PetscCall(judge());
      PetscCall(retire());
      if (active_.empty()) break;
      PetscCall(update_directions());
      PetscCall(step());
      ksp_->its++;
    }
    PetscFunctionReturn(PETSC_SUCCESS);
  }

  // p = M r + beta p.
  PetscErrorCode update_directions()
  {
    PetscFunctionBegin;
    PetscCall(precondition());
    PetscCall(dot(r_, w_));
    for (size_t j = 0; j < active_.size(); j++) {
      Recurrence &recurrence = active_[j];
      if (!check_positive(recurrence, dots_[j], KSP_DIVERGED_INDEFINITE_PC)) continue;
      const PetscReal beta = ksp_->its == 0 ? 0 : dots_[j] / recurrence.rho;
      std::transform(w_[j], w_[j] + rows_, p_[j], p_[j], [beta](PetscScalar z, PetscScalar p) { return z + beta * p; });
      recurrence.rho = dots_[j];
    }
    PetscCall(PetscLogFlops(2.0 * entries()));
    PetscFunctionReturn(PETSC_SUCCESS);
  }

  // x += alpha p and r -= alpha A p.
  PetscErrorCode step()
  {
    PetscFunctionBegin;
    PetscCall(multiply());
    PetscCall(dot(p_, w_));
    for (size_t j = 0; j < active_.size(); j++) {
      Recurrence &recurrence = active_[j];
      if (!check_positive(recurrence, dots_[j], KSP_DIVERGED_INDEFINITE_MAT)) continue;
      const PetscReal alpha = recurrence.rho / dots_[j];
      add(alpha, p_[j], x_[recurrence.column]);
      add(-alpha, w_[j], r_[j]);
    }
    PetscCall(PetscLogFlops(4.0 * entries()));
    PetscFunctionReturn(PETSC_SUCCESS);
  }

  // Gives each column that has finished its reason. Monitors see the largest residual norm.
  PetscErrorCode judge()
  {
    PetscFunctionBegin;
    PetscCall(dot(r_, r_));
    ksp_->rnorm = 0;
    for (size_t j = 0; j < active_.size(); j++) {
      dots_[j] = PetscSqrtReal(dots_[j]);
      if (std::isnan(dots_[j]) || (!std::isnan(ksp_->rnorm) && dots_[j] > ksp_->rnorm)) ksp_->rnorm = dots_[j];
    }
    if (single_) PetscCall(PetscObjectStateIncrease((PetscObject)ksp_->vec_sol)); // monitors must not see its cached norms
    PetscCall(KSPLogResidualHistory(ksp_, ksp_->rnorm));
    PetscCall(KSPMonitor(ksp_, ksp_->its, ksp_->rnorm));
    for (size_t j = 0; j < active_.size(); j++) {
      Recurrence &recurrence = active_[j];
      if (recurrence.reason != KSP_CONVERGED_ITERATING) continue;
      if (recurrence.reference == 0) recurrence.reference = dots_[j];
      if (!std::isfinite(dots_[j])) recurrence.reason = KSP_DIVERGED_NANORINF;
      else if (single_) PetscCall((*ksp_->converged)(ksp_, ksp_->its, dots_[j], &recurrence.reason, ksp_->cnvP));
      else recurrence.reason = test(dots_[j], recurrence.reference);
      if (recurrence.reason != KSP_CONVERGED_ITERATING) continue;
      if (dots_[j] == 0) recurrence.reason = KSP_CONVERGED_ATOL;
      else if (ksp_->its >= ksp_->max_it) recurrence.reason = KSP_DIVERGED_ITS;
    }
    PetscFunctionReturn(PETSC_SUCCESS);
  }

  [[nodiscard]] KSPConvergedReason test(PetscReal norm, PetscReal reference) const
  {
    if (norm < ksp_->abstol) return KSP_CONVERGED_ATOL;
    if (norm <= ksp_->rtol * reference) return KSP_CONVERGED_RTOL;
    return ksp_->its > 0 && norm >= ksp_->divtol * reference ? KSP_DIVERGED_DTOL : KSP_CONVERGED_ITERATING;
  }

  // Drops the finished columns and moves the others to the front. The first failure is the one reported.
  PetscErrorCode retire()
  {
    size_t kept = 0;

    PetscFunctionBegin;
    for (size_t j = 0; j < active_.size(); j++) {
      const Recurrence recurrence = active_[j];
      if (recurrence.reason != KSP_CONVERGED_ITERATING) {
        if (reason_ > 0) reason_ = recurrence.reason;
        if (recurrence.reason == KSP_DIVERGED_NANORINF) spoil(recurrence.column);
        continue;
      }
      if (kept < j) {
        std::copy_n(r_[j], rows_, r_[kept]);
        std::copy_n(p_[j], rows_, p_[kept]);
      }
      active_[kept++] = recurrence;
    }
    if (kept == active_.size()) PetscFunctionReturn(PETSC_SUCCESS);
    active_.resize(kept);
    if (kept > 0) PetscCall(resize_blocks());
    PetscFunctionReturn(PETSC_SUCCESS);
  }

  PetscErrorCode resize_blocks()
  {
    PetscFunctionBegin;
    for (Block *block : {&w_, &p_, &r_}) PetscCall(block->set_width(A_, active_.size()));
    PetscFunctionReturn(PETSC_SUCCESS);
  }

  // w = A p.
  PetscErrorCode multiply()
  {
    PetscFunctionBegin;
    if (active_.size() == 1) PetscCall(apply_to_column(MatMult, A_, p_));
    else PetscCall(MatMatMult(A_, p_.mat(), MAT_REUSE_MATRIX, PETSC_DEFAULT, &w_.mat()));
    PetscFunctionReturn(PETSC_SUCCESS);
  }

  // w = M r, less its part in the operator's null space.
  PetscErrorCode precondition()
  {
    MatNullSpace null_space = nullptr;

    PetscFunctionBegin;
    if (active_.size() == 1) PetscCall(apply_to_column(PCApply, ksp_->pc, r_));
    else PetscCall(PCMatApply(ksp_->pc, r_.mat(), w_.mat()));
    PetscCall(MatGetNullSpace(A_, &null_space));
    for (PetscInt j = 0; null_space != nullptr && j < static_cast<PetscInt>(active_.size()); j++) {
      Vec column = nullptr;
      PetscCall(MatDenseGetColumnVec(w_.mat(), j, &column));
      PetscCall(MatNullSpaceRemove(null_space, column));
      PetscCall(MatDenseRestoreColumnVec(w_.mat(), j, &column));
    }
    PetscFunctionReturn(PETSC_SUCCESS);
  }

  template <class Operator>
  PetscErrorCode apply_to_column(PetscErrorCode (*apply)(Operator, Vec, Vec), Operator op, Block &input)
  {
    Vec in = nullptr;
    Vec out = nullptr;

    PetscFunctionBegin;
    PetscCall(MatDenseGetColumnVecRead(input.mat(), 0, &in));
    PetscCall(MatDenseGetColumnVecWrite(w_.mat(), 0, &out));
    PetscCall(apply(op, in, out));
    PetscCall(MatDenseRestoreColumnVecWrite(w_.mat(), 0, &out));
    PetscCall(MatDenseRestoreColumnVecRead(input.mat(), 0, &in));
    PetscFunctionReturn(PETSC_SUCCESS);
  }

  // dots_[j] = Re(u_j^H v_j) for every active column, in one reduction.
  PetscErrorCode dot(Block &u, Block &v)
  {
    constexpr PetscInt reals_in_scalar = PetscDefined(USE_COMPLEX) ? 2 : 1;

    PetscFunctionBegin;
    for (size_t j = 0; j < active_.size(); j++) {
      const auto *first = reinterpret_cast<const PetscReal *>(u[j]);
      dots_[j] =
          std::transform_reduce(first, first + size_t{reals_in_scalar} * rows_, reinterpret_cast<const PetscReal *>(v[j]), PetscReal{0});
    }
    PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, dots_.data(), static_cast<PetscMPIInt>(active_.size()), MPIU_REAL, MPIU_SUM,
                               PetscObjectComm((PetscObject)ksp_)));
    PetscCall(PetscLogFlops(2.0 * entries()));
    PetscFunctionReturn(PETSC_SUCCESS);
  }

  // A preconditioner may fail on one process alone.
  PetscErrorCode check_preconditioner()
  {
    int reason = ksp_->pc->failedreason;
    int any = PC_NOERROR;

    PetscFunctionBegin;
    if (reason == PC_SETUP_ERROR) reason = std::numeric_limits<int>::max(); // its value is negative
    PetscCallMPI(MPI_Allreduce(&reason, &any, 1, MPI_INT, MPI_MAX, PetscObjectComm((PetscObject)ksp_)));
    pc_failed_ = any != PC_NOERROR;
    if (pc_failed_) PetscCall(PCSetFailedReason(ksp_->pc, any == std::numeric_limits<int>::max() ? PC_SETUP_ERROR : PCFailedReason(any)));
    PetscFunctionReturn(PETSC_SUCCESS);
  }

  // Whether the recurrence can go on with this value of a quadratic form.
  static bool check_positive(Recurrence &recurrence, PetscReal form, KSPConvergedReason otherwise)
  {
    if (recurrence.reason != KSP_CONVERGED_ITERATING) return false;
    if (!std::isfinite(form)) recurrence.reason = KSP_DIVERGED_NANORINF;
    else if (form <= 0) recurrence.reason = otherwise;
    return recurrence.reason == KSP_CONVERGED_ITERATING;
  }

  // y += alpha v.
  void add(PetscReal alpha, const PetscScalar *v, PetscScalar *y) const
  {
    for (PetscInt i = 0; i < rows_; i++) y[i] += alpha * v[i];
  }

  // A is Hermitian, so A^T x = b is A conj(x) = conj(b).
  void conjugate_if_transposed(PetscScalar *v) const
  {
    for (PetscInt i = 0; transpose_ && i < rows_; i++) v[i] = PetscConj(v[i]);
  }

  void spoil(size_t column) const { std::fill_n(x_[column], rows_, PetscScalar{std::numeric_limits<PetscReal>::infinity()}); }

  [[nodiscard]] PetscLogDouble entries() const { return static_cast<PetscLogDouble>(active_.size() * rows_); }

  KSP ksp_;
  Columns<PetscScalar> x_;
  bool single_;
  bool transpose_;
  bool pc_failed_ = false;
  KSPConvergedReason reason_ = KSP_CONVERGED_ATOL;
  Mat A_ = nullptr;
  PetscInt rows_ = 0;
  std::vector<Recurrence> active_;
  std::vector<PetscReal> dots_;
  Block r_; // residuals
  Block p_; // directions
  Block w_; // M r, and then A p
};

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

PetscErrorCode KSPSolve_H2CG(KSP ksp)
{
  Columns<const PetscScalar> b;
  Columns<PetscScalar> x;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(ksp->vec_rhs, &b.data));
  PetscCall(VecGetArray(ksp->vec_sol, &x.data));
  PetscCall(BlockCG(ksp, x, true, ksp->transpose_solve).solve(b, 1));
  PetscCall(VecRestoreArray(ksp->vec_sol, &x.data));
  PetscCall(VecRestoreArrayRead(ksp->vec_rhs, &b.data));
  PetscFunctionReturn(PETSC_SUCCESS);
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

PetscErrorCode KSPMatSolve_H2CG(KSP ksp, Mat B, Mat X)
{
  Columns<const PetscScalar> b;
  Columns<PetscScalar> x;
  PetscInt width = 0;
  // PETSc 3.18 has no transposed block solve, and leaves the flag as the last KSPSolveTranspose set it.
  const bool transpose = PETSC_VERSION_GE(3, 19, 0) && ksp->transpose_solve;

  PetscFunctionBegin;
  PetscCall(check_linear(ksp));
  PetscCall(check_rows(ksp, B));
  PetscCall(check_rows(ksp, X));
  PetscCall(MatGetSize(B, nullptr, &width));
  PetscCall(MatDenseGetLDA(B, &b.stride));
  PetscCall(MatDenseGetLDA(X, &x.stride));
  PetscCall(MatDenseGetArrayRead(B, &b.data));
  PetscCall(MatDenseGetArray(X, &x.data));
  if (ksp->res_hist_reset) ksp->res_hist_len = 0;
  PetscCall(BlockCG(ksp, x, false, transpose).solve(b, width));
  PetscCall(MatDenseRestoreArray(X, &x.data));
  PetscCall(MatDenseRestoreArrayRead(B, &b.data));
  ksp->totalits += ksp->its;
  PetscCheck(ksp->reason > 0 || !ksp->errorifnotconverged, PetscObjectComm((PetscObject)ksp), PETSC_ERR_NOT_CONVERGED,
             "KSPMatSolve has not converged, reason %s", KSPConvergedReasons[ksp->reason]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

} // namespace

PetscErrorCode KSPCreate_H2CG(KSP ksp)
{
  PetscFunctionBegin;
  PetscCall(KSPSetSupportedNorm(ksp, KSP_NORM_UNPRECONDITIONED, PC_LEFT, 3));
  ksp->ops->setup = KSPSetUp_H2CG;
  ksp->ops->solve = KSPSolve_H2CG;
  ksp->ops->matsolve = KSPMatSolve_H2CG;
  PetscFunctionReturn(PETSC_SUCCESS);
}
