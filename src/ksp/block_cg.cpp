#include "ksp/block_cg.hpp"

#include "ksp/columns.hpp"
#include "ksp/workspace.hpp"
#include "sys/execution.hpp"

#include <petsc/private/pcimpl.h>

#include <cmath>

namespace h2::cg {

namespace {

// Whether a callback may look at the iterates.
bool is_watched(KSP ksp)
{
  return !Comm(comm_of(ksp)).all(ksp->numbermonitors == 0 && ksp->converged == KSPConvergedDefault);
}

struct Recurrence {
  Index column = 0; // in the user's block
  Real norm = 0;    // of the KSP's type
  Real rho = 0;     // r^H M r
  Real beta = 0;    // rho over the last one
  Real rnorm0 = 0;  // what the convergence test keeps in the KSP under these names
  Real ttol = 0;
  KSPConvergedReason reason = KSP_CONVERGED_ITERATING;

  bool goes_on() const { return reason == KSP_CONVERGED_ITERATING; }

  // Whether it can go on with this value of a quadratic form.
  bool check_positive(Real form, KSPConvergedReason otherwise)
  {
    if (!goes_on()) return false;
    if (!std::isfinite(form)) reason = KSP_DIVERGED_NANORINF;
    else if (form <= 0) reason = otherwise;
    return goes_on();
  }
};

class BlockCG {
public:
  BlockCG(KSP ksp, exec::Site site, exec::ConstVectors B, exec::Vectors X)
      : ksp_(ksp), comm_(comm_of(ksp)), B_(B), X_(X), in_view_(ksp), is_watched_(is_watched(ksp)),
        space_(workspace_for(ksp, B.count, site)), active_(B.count), claims_(B.count)
  {
  }

  std::vector<Claim> solve()
  {
    const bool norm_needs_pc = ksp_->normtype != KSP_NORM_UNPRECONDITIONED;
    start();
    for (;; ++ksp_->its) {
      if (norm_needs_pc) precondition();
      measure();
      monitor();
      for (Recurrence &recurrence : active_) judge(recurrence);
      retire();
      if (active_.empty()) break;
      if (!norm_needs_pc) precondition();
      update_directions();
      step();
    }
    if (met_nan_) blame_preconditioner();
    ksp_->reason = reason_;
    return std::move(claims_);
  }

private:
  using enum Workspace::Name;

  exec::Vectors block(Workspace::Name name) const { return (*space_)[name]; }

  void start()
  {
    const std::vector<Real> zeros(B_.count), ones(B_.count, 1), minus_ones(B_.count, -1);
    space_->load(B_, block(r));
    const std::vector<Real> sizes = dot(r, r);
    for (Index j = 0; j < B_.count; ++j) {
      active_[j].column = j;
      claims_[j].size = std::sqrt(sizes[j]);
    }
    if (ksp_->guess_zero) return combine(zeros, r, zeros, x);
    space_->load(X_, block(x));
    const std::vector<Real> lengths = dot(x, x);
    for (Index j = 0; j < B_.count; ++j) claims_[j].start = std::sqrt(lengths[j]);
    combine(ones, x, zeros, p);
    multiply();
    combine(minus_ones, w, ones, r);
  }

  // p = M r + beta p. A recurrence that has ended gets zeros.
  void update_directions()
  {
    std::vector<Real> of_z(active_.size()), of_p(active_.size());
    for (Index j = 0; j < length(active_); ++j)
      if (active_[j].check_positive(active_[j].rho, KSP_DIVERGED_INDEFINITE_PC)) {
        of_z[j] = 1;
        of_p[j] = active_[j].beta;
      }
    combine(of_z, w, of_p, p);
  }

  // x += alpha p and r -= alpha A p.
  void step()
  {
    multiply();
    const std::vector<Real> forms = dot(p, w), ones(active_.size(), 1);
    std::vector<Real> alphas(active_.size());
    for (Index j = 0; j < length(active_); ++j)
      if (active_[j].check_positive(forms[j], KSP_DIVERGED_INDEFINITE_MAT)) alphas[j] = active_[j].rho / forms[j];
    combine(alphas, p, ones, x);
    for (Real &alpha : alphas) alpha = -alpha;
    combine(alphas, w, ones, r);
  }

  // With no norm asked for, the natural one comes free, and still tells a zero or a NaN.
  void measure()
  {
    const bool natural = ksp_->normtype == KSP_NORM_NATURAL || ksp_->normtype == KSP_NORM_NONE;
    const Workspace::Name measured = ksp_->normtype == KSP_NORM_PRECONDITIONED ? w : r;
    const std::vector<Real> squares = natural ? std::vector<Real>() : dot(measured, measured);
    for (Index j = 0; j < length(active_); ++j) active_[j].norm = std::sqrt(std::abs(natural ? active_[j].rho : squares[j]));
  }

  void deliver(Index j) const { space_->store(block(x).part(j, 1), X_.part(active_[j].column, 1)); }

  // Lets PETSc's and the user's callbacks see one column as the KSP's system. PETSc's test reads only b, and that only under a guess.
  void show(const Recurrence &recurrence)
  {
    ksp_->rnorm = ksp_->normtype == KSP_NORM_NONE ? 0 : recurrence.norm;
    ksp_->rnorm0 = recurrence.rnorm0;
    ksp_->ttol = recurrence.ttol;
    if (is_watched_ || !ksp_->guess_zero) check(in_view_.show(B_.part(recurrence.column, 1).data, X_.part(recurrence.column, 1).data));
  }

  // Monitors see the column with the largest norm.
  void monitor()
  {
    const auto badness = [](const Recurrence &recurrence) { return std::isnan(recurrence.norm) ? HUGE_VAL : recurrence.norm; };
    for (Index j = 0; is_watched_ && j < length(active_); ++j) deliver(j);
    show(std::ranges::max(active_, {}, badness));
    largest_norm_ = ksp_->rnorm;
    check(KSPLogResidualHistory(ksp_, ksp_->rnorm));
    check(KSPMonitor(ksp_, ksp_->its, ksp_->rnorm));
  }

  // Gives a column that has finished its reason.
  void judge(Recurrence &recurrence)
  {
    KSPConvergedReason &reason = recurrence.reason;
    if (!recurrence.goes_on()) return;
    if (!std::isfinite(recurrence.norm)) reason = KSP_DIVERGED_NANORINF;
    else if (ksp_->normtype == KSP_NORM_NATURAL && recurrence.rho < 0) reason = KSP_DIVERGED_INDEFINITE_PC;
    if (!recurrence.goes_on()) return;

    show(recurrence);
    check((*ksp_->converged)(ksp_, ksp_->its, ksp_->rnorm, &reason, ksp_->cnvP));
    recurrence.rnorm0 = ksp_->rnorm0;
    recurrence.ttol = ksp_->ttol;
    ksp_->rnorm = largest_norm_;
    if (!recurrence.goes_on()) return;
    if (recurrence.norm == 0) reason = KSP_CONVERGED_ATOL;
    else if (ksp_->its >= ksp_->max_it) reason = KSP_DIVERGED_ITS;
  }

  // Hands the finished columns to the user, and drops them. The first failure is the one reported.
  void retire()
  {
    if (std::ranges::all_of(active_, &Recurrence::goes_on)) return;
    const std::vector<Real> residuals = dot(r, r), lengths = dot(x, x);
    std::vector<Range> kept;
    for (Index j = 0; j < length(active_); ++j) {
      const Recurrence &recurrence = active_[j];
      if (recurrence.goes_on()) {
        if (kept.empty() || kept.back().end() < j) kept.push_back({j, 0});
        ++kept.back().size;
        continue;
      }
      if (reason_ > 0) reason_ = recurrence.reason;
      claims_[recurrence.column].residual = std::sqrt(residuals[j]);
      claims_[recurrence.column].length = std::sqrt(lengths[j]);
      if (recurrence.reason == KSP_DIVERGED_NANORINF) spoil(j);
      deliver(j);
    }
    std::erase_if(active_, std::not_fn(&Recurrence::goes_on));
    if (!kept.empty()) space_->keep(kept);
  }

  // w = A p, less its part in the transposed null space, which an operator with a tail leaves.
  void multiply()
  {
    conjugate_if_transposed({p});
    space_->multiply();
    conjugate_if_transposed({p, w});
    space_->project(null_space(!ksp_->transpose_solve));
  }

  // w = M r, less its part in the operator's null space; and with it rho and beta.
  void precondition()
  {
    conjugate_if_transposed({r});
    space_->precondition();
    conjugate_if_transposed({r, w});
    space_->project(null_space(ksp_->transpose_solve));
    const std::vector<Real> forms = dot(r, w);
    for (Index j = 0; j < length(active_); ++j) {
      Recurrence &recurrence = active_[j];
      if (!recurrence.goes_on()) continue;
      recurrence.beta = ksp_->its == 0 ? 0 : forms[j] / recurrence.rho;
      recurrence.rho = forms[j];
    }
  }

  MatNullSpace null_space(bool of_transpose) const
  {
    MatNullSpace space = nullptr;
    check(of_transpose ? MatGetTransposeNullSpace(ksp_->pc->mat, &space) : MatGetNullSpace(ksp_->pc->mat, &space));
    return space;
  }

  // Re(u_j^H v_j) for every active column, in one reduction.
  std::vector<Real> dot(Workspace::Name u, Workspace::Name v) const
  {
    std::vector<Real> sums;
    on_executor(comm_, [&] { sums = space_->ops().dots(block(u), block(v)); });
    comm_.sum_each(sums);
    count_flops(2.0 * entries());
    return sums;
  }

  // v_j = a[j] u_j + b[j] v_j.
  void combine(const std::vector<Real> &a, Workspace::Name u, const std::vector<Real> &b, Workspace::Name v) const
  {
    on_executor(comm_, [&] { space_->ops().combine({block(u), block(v), a.data(), b.data()}); });
    count_flops(2.0 * entries());
  }

  // A and M are Hermitian, so A^T v = conj(A conj(v)).
  void conjugate_if_transposed(std::initializer_list<Workspace::Name> wanted) const
  {
    if (!ksp_->transpose_solve || !is_complex) return;
    on_executor(comm_, [&] {
      for (const Workspace::Name name : wanted) space_->ops().combine({.X = block(name), .Y = block(name), .conjugates = true});
    });
  }

  // A preconditioner fails by giving infinities, perhaps on one process alone. Its reason may outlast the failure, so it counts only then.
  void blame_preconditioner()
  {
    const PCFailedReason own = ksp_->pc->failedreason;
    const Index any = comm_.max<Index>(own == PC_SETUP_ERROR ? largest_index : Index{own}); // whose value is negative
    if (any == PC_NOERROR) return;
    reason_ = KSP_DIVERGED_PC_FAILED;
    check(PCSetFailedReason(ksp_->pc, any == largest_index ? PC_SETUP_ERROR : PCFailedReason(any)));
  }

  // Fills a solution with infinities.
  void spoil(Index j)
  {
    const Scalar value = infinity;
    const exec::Vectors own = block(x).part(j, 1);
    met_nan_ = true;
    on_executor(comm_, [&] { space_->ops().combine({{space_->ops().bring(&value, 1).get(), 1, own.size, 0, 0}, own}); });
  }

  Real entries() const { return static_cast<Real>(length(active_) * B_.size); }

  KSP ksp_;
  Comm comm_;
  exec::ConstVectors B_;
  exec::Vectors X_;
  ColumnInView in_view_;
  bool is_watched_, met_nan_ = false;
  std::unique_ptr<Workspace> space_;
  std::vector<Recurrence> active_;
  std::vector<Claim> claims_; // of the user's columns
  Real largest_norm_ = 0;
  KSPConvergedReason reason_ = KSP_CONVERGED_ATOL;
};

} // namespace

bool needs_host_vectors(KSP ksp)
{
  return !ksp->guess_zero || is_watched(ksp) || !can_stay_with_executor(ksp);
}

std::vector<Claim> solve(KSP ksp, exec::Site site, exec::ConstVectors B, exec::Vectors X)
{
  ksp->its = 0;
  ksp->reason = B.count > 0 ? KSP_CONVERGED_ITERATING : KSP_CONVERGED_ATOL;
  return B.count > 0 ? BlockCG(ksp, site, B, X).solve() : std::vector<Claim>();
}

} // namespace h2::cg
