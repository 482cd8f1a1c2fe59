// KSPH2CG: preconditioned CG for a Hermitian positive definite operator, with one recurrence for each right-hand side.
//
// The recurrences share their products and reductions and nothing else, so equal or zero columns cause no breakdown.
// A column leaves the block once the KSP's convergence test, which sees each column as a solve of its own, has ended it.
// After KSPMatSolve, the iteration count is the slowest column's, the reason is a failure if any column failed, and a column
// that is not a number holds infinities. With -ksp_matsolve_batch_size, PETSc keeps only the last batch's count and reason;
// -ksp_error_if_not_converged sees them all.
#include "core/dense.hpp"
#include "ksp/columns.hpp"
#include "ksp/null_space.hpp"
#include "ksp/shifted_operator.hpp"
#include "ksp/solve_check.hpp"

#include <petsc/private/kspimpl.h>
#include <petsc/private/pcimpl.h>
#include <petsch2.h>

#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>
#include <vector>

namespace {

using h2::cg::Block;
using h2::cg::ColumnInView;
using h2::cg::Columns;

struct Recurrence {
  size_t column = 0;    // in the user's block
  PetscReal norm = 0;   // of the KSP's type
  PetscReal rho = 0;    // r^H M r
  PetscReal beta = 0;   // rho over the last one
  PetscReal rnorm0 = 0; // what the convergence test keeps in the KSP under these names
  PetscReal ttol = 0;
  KSPConvergedReason reason = KSP_CONVERGED_ITERATING;
};

class BlockCG {
public:
  BlockCG(KSP ksp, Columns<const PetscScalar> b, Columns<PetscScalar> x) : ksp_(ksp), b_(b), x_(x), in_view_(ksp) {}

  const std::vector<h2::Claim> &claims() const { return claims_; } // of the user's columns, after solve()

  PetscErrorCode solve(size_t width)
  {
    PetscFunctionBegin;
    ksp_->its = 0;
    ksp_->reason = KSP_CONVERGED_ITERATING;
    PetscCallCXX(claims_.resize(width));
    if (width > 0) PetscCall(start(width));
    PetscCall(iterate());
    if (met_nan_) PetscCall(blame_preconditioner());
    ksp_->reason = reason_;
    PetscFunctionReturn(PETSC_SUCCESS);
  }

private:
  PetscErrorCode start(size_t width)
  {
    PetscFunctionBegin;
    PetscCall(KSPGetOperators(ksp_, &A_, nullptr));
    PetscCall(MatGetLocalSize(A_, &rows_, nullptr));
    PetscCallCXX(active_.resize(width));
    PetscCallCXX(dots_.resize(width));
    PetscCall(resize_blocks());
    for (size_t j = 0; j < width; j++) {
      active_[j].column = j;
      std::copy_n(b_[j], rows_, r_[j]);
    }
    if (ksp_->guess_zero) PetscFunctionReturn(PETSC_SUCCESS);

    for (size_t j = 0; j < width; j++) std::copy_n(x_[j], rows_, p_[j]);
    PetscCall(dot(p_, p_));
    for (size_t j = 0; j < width; j++) claims_[j].start = std::sqrt(dots_[j]);
    PetscCall(multiply());
    for (size_t j = 0; j < width; j++) add(-1, w_[j], r_[j]);
    PetscFunctionReturn(PETSC_SUCCESS);
  }

  PetscErrorCode iterate()
  {
    const bool norm_needs_pc = ksp_->normtype != KSP_NORM_UNPRECONDITIONED;

    PetscFunctionBegin;
    while (!active_.empty()) {
      if (norm_needs_pc) PetscCall(precondition());
      PetscCall(measure());
      PetscCall(monitor());
      for (Recurrence &recurrence : active_) PetscCall(judge(recurrence));
      PetscCall(retire());
      if (active_.empty()) break;
      if (!norm_needs_pc) PetscCall(precondition());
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
    for (size_t j = 0; j < active_.size(); j++) {
      if (!check_positive(active_[j], active_[j].rho, KSP_DIVERGED_INDEFINITE_PC)) continue;
      const PetscReal beta = active_[j].beta;
      std::transform(w_[j], w_[j] + rows_, p_[j], p_[j], [beta](PetscScalar z, PetscScalar p) { return z + beta * p; });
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

  // With no norm asked for, the natural one comes free, and still tells a zero or a NaN.
  PetscErrorCode measure()
  {
    const bool natural = ksp_->normtype == KSP_NORM_NATURAL || ksp_->normtype == KSP_NORM_NONE;
    Block &measured = ksp_->normtype == KSP_NORM_PRECONDITIONED ? w_ : r_;

    PetscFunctionBegin;
    if (!natural) PetscCall(dot(measured, measured));
    for (size_t j = 0; j < active_.size(); j++) active_[j].norm = std::sqrt(std::abs(natural ? active_[j].rho : dots_[j]));
    PetscFunctionReturn(PETSC_SUCCESS);
  }

  // Lets PETSc's and the user's callbacks see one column as the KSP's system.
  PetscErrorCode show(const Recurrence &recurrence)
  {
    PetscFunctionBegin;
    ksp_->rnorm = ksp_->normtype == KSP_NORM_NONE ? 0 : recurrence.norm;
    ksp_->rnorm0 = recurrence.rnorm0;
    ksp_->ttol = recurrence.ttol;
    PetscCall(in_view_.show(b_[recurrence.column], x_[recurrence.column]));
    PetscFunctionReturn(PETSC_SUCCESS);
  }

  // Monitors see the column with the largest norm.
  PetscErrorCode monitor()
  {
    const auto badness = [](const Recurrence &recurrence) { return std::isnan(recurrence.norm) ? HUGE_VAL : recurrence.norm; };

    PetscFunctionBegin;
    PetscCall(show(std::ranges::max(active_, {}, badness)));
    largest_norm_ = ksp_->rnorm;
    PetscCall(KSPLogResidualHistory(ksp_, ksp_->rnorm));
    PetscCall(KSPMonitor(ksp_, ksp_->its, ksp_->rnorm));
    PetscFunctionReturn(PETSC_SUCCESS);
  }

  // Gives a column that has finished its reason.
  PetscErrorCode judge(Recurrence &recurrence)
  {
    KSPConvergedReason &reason = recurrence.reason;

    PetscFunctionBegin;
    if (reason != KSP_CONVERGED_ITERATING) PetscFunctionReturn(PETSC_SUCCESS);
    if (!std::isfinite(recurrence.norm)) reason = KSP_DIVERGED_NANORINF;
    else if (ksp_->normtype == KSP_NORM_NATURAL && recurrence.rho < 0) reason = KSP_DIVERGED_INDEFINITE_PC;
    if (reason != KSP_CONVERGED_ITERATING) PetscFunctionReturn(PETSC_SUCCESS);

    PetscCall(show(recurrence));
    PetscCall((*ksp_->converged)(ksp_, ksp_->its, ksp_->rnorm, &reason, ksp_->cnvP));
    recurrence.rnorm0 = ksp_->rnorm0;
    recurrence.ttol = ksp_->ttol;
    ksp_->rnorm = largest_norm_;
    if (reason != KSP_CONVERGED_ITERATING) PetscFunctionReturn(PETSC_SUCCESS);
    if (recurrence.norm == 0) reason = KSP_CONVERGED_ATOL;
    else if (ksp_->its >= ksp_->max_it) reason = KSP_DIVERGED_ITS;
    PetscFunctionReturn(PETSC_SUCCESS);
  }

  // Drops the finished columns and moves the others to the front. The first failure is the one reported.
  PetscErrorCode retire()
  {
    size_t kept = 0;

    PetscFunctionBegin;
    if (std::ranges::all_of(active_, [](const Recurrence &one) { return one.reason == KSP_CONVERGED_ITERATING; }))
      PetscFunctionReturn(PETSC_SUCCESS);
    if (ksp_->normtype != KSP_NORM_UNPRECONDITIONED) PetscCall(dot(r_, r_)); // or else measure() has taken it
    for (size_t j = 0; j < active_.size(); j++) {
      const Recurrence recurrence = active_[j];
      if (recurrence.reason != KSP_CONVERGED_ITERATING) {
        if (reason_ > 0) reason_ = recurrence.reason;
        claims_[recurrence.column].residual = std::sqrt(dots_[j]);
        if (recurrence.reason == KSP_DIVERGED_NANORINF) spoil(recurrence.column);
        continue;
      }
      if (kept < j)
        for (Block *block : {&w_, &p_, &r_}) std::copy_n((*block)[j], rows_, (*block)[kept]);
      active_[kept++] = recurrence;
    }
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

  // w = A p, less its part in the transposed null space, which an operator with a tail leaves.
  PetscErrorCode multiply()
  {
    MatNullSpace null_space = nullptr;

    PetscFunctionBegin;
    conjugate_if_transposed({&p_});
    if (active_.size() == 1) PetscCall(apply_to_column(MatMult, A_, p_));
    else PetscCall(MatMatMult(A_, p_.mat(), MAT_REUSE_MATRIX, PETSC_DEFAULT, &w_.mat()));
    conjugate_if_transposed({&p_, &w_});
    PetscCall(ksp_->transpose_solve ? MatGetNullSpace(A_, &null_space) : MatGetTransposeNullSpace(A_, &null_space));
    PetscCall(h2::guarded([&] { h2::check(h2::cg::remove_from_columns(h2::plain(null_space), w_.mat())); }));
    PetscFunctionReturn(PETSC_SUCCESS);
  }

  // w = M r, less its part in the operator's null space; and with it rho and beta.
  PetscErrorCode precondition()
  {
    MatNullSpace null_space = nullptr;

    PetscFunctionBegin;
    conjugate_if_transposed({&r_});
    if (active_.size() == 1) PetscCall(apply_to_column(PCApply, ksp_->pc, r_));
    else PetscCall(PCMatApply(ksp_->pc, r_.mat(), w_.mat()));
    conjugate_if_transposed({&r_, &w_});
    PetscCall(ksp_->transpose_solve ? MatGetTransposeNullSpace(A_, &null_space) : MatGetNullSpace(A_, &null_space));
    PetscCall(h2::guarded([&] { h2::check(h2::cg::remove_from_columns(h2::plain(null_space), w_.mat())); }));
    PetscCall(dot(r_, w_));
    for (size_t j = 0; j < active_.size(); j++) {
      Recurrence &recurrence = active_[j];
      if (recurrence.reason != KSP_CONVERGED_ITERATING) continue;
      recurrence.beta = ksp_->its == 0 ? 0 : dots_[j] / recurrence.rho;
      recurrence.rho = dots_[j];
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

  // A preconditioner fails by giving infinities, perhaps on one process alone. Its reason may outlast the failure, so it counts only then.
  PetscErrorCode blame_preconditioner()
  {
    int reason = ksp_->pc->failedreason;
    int any = PC_NOERROR;

    PetscFunctionBegin;
    if (reason == PC_SETUP_ERROR) reason = std::numeric_limits<int>::max(); // its value is negative
    PetscCallMPI(MPI_Allreduce(&reason, &any, 1, MPI_INT, MPI_MAX, PetscObjectComm((PetscObject)ksp_)));
    if (any == PC_NOERROR) PetscFunctionReturn(PETSC_SUCCESS);
    reason_ = KSP_DIVERGED_PC_FAILED;
    PetscCall(PCSetFailedReason(ksp_->pc, any == std::numeric_limits<int>::max() ? PC_SETUP_ERROR : PCFailedReason(any)));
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

  // A and M are Hermitian, so A^T v = conj(A conj(v)).
  void conjugate_if_transposed(std::initializer_list<Block *> blocks) const
  {
    if (!ksp_->transpose_solve || !PetscDefined(USE_COMPLEX)) return;
    for (Block *block : blocks) block->conjugate();
  }

  void spoil(size_t column)
  {
    met_nan_ = true;
    std::fill_n(x_[column], rows_, PetscScalar{std::numeric_limits<PetscReal>::infinity()});
  }

  [[nodiscard]] PetscLogDouble entries() const { return static_cast<PetscLogDouble>(active_.size() * rows_); }

  KSP ksp_;
  Columns<const PetscScalar> b_;
  Columns<PetscScalar> x_;
  ColumnInView in_view_;
  bool met_nan_ = false;
  PetscReal largest_norm_ = 0;
  KSPConvergedReason reason_ = KSP_CONVERGED_ATOL;
  Mat A_ = nullptr;
  PetscInt rows_ = 0;
  std::vector<Recurrence> active_;
  std::vector<PetscReal> dots_;
  std::vector<h2::Claim> claims_;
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

std::vector<h2::Claim> solve_columns(KSP ksp, h2::ConstView B, h2::View X)
{
  const h2::ShiftedOperator shifted(ksp, ksp->pc->mat);
  BlockCG method(ksp, {B.data, static_cast<PetscInt>(B.stride)}, {X.data, static_cast<PetscInt>(X.stride)});
  h2::check(method.solve(B.cols));
  return method.claims();
}

// The vectors are columns here, and rows in the refinement. Under PCH2MG the check is the preconditioner's, which gives its messages.
void solve_and_check(KSP ksp, h2::ConstView B, h2::View X)
{
  using namespace h2;
  const auto correct = [&](ConstView R, View D) {
    Matrix columns = Matrix::zeros(D.cols, D.rows);
    solve_columns(ksp, copy_of(R, Op::transpose), columns);
    copy(columns, D, Op::transpose);
  };
  SolveCheck *shared = solve_check_of(ksp->pc);
  SolveCheck &solve_check = shared != nullptr ? *shared : *static_cast<SolveCheck *>(ksp->data);
  solve_check.run(ksp, [&] {
    std::vector<Claim> claims = solve_columns(ksp, B, X);
    Matrix rows = copy_of(X, Op::transpose);
    solve_check.finish({ksp, ksp->pc->mat, copy_of(B, Op::transpose), rows, std::move(claims), correct});
    copy(rows, X, Op::transpose);
  });
}

PetscErrorCode KSPSolve_H2CG(KSP ksp)
{
  return h2::guarded([&] {
    const h2::ReadValues b(ksp->vec_rhs);
    const h2::WriteValues x(ksp->vec_sol);
    solve_and_check(ksp, {b.view().data, b.view().cols, 1}, {x.view().data, x.view().cols, 1});
  });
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
  PetscCall(h2::guarded([&] { solve_and_check(ksp, h2::ReadDense(B).view(), h2::WriteDense(X).view()); }));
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
