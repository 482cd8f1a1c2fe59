// KSPH2CG: preconditioned CG for a Hermitian positive definite operator, for a block of right-hand sides.
#include "ksp/block_method.hpp"
#include "ksp/workspace.hpp"
#include "sys/execution.hpp"

#include <petsc/private/kspimpl.h>
#include <petsc/private/pcimpl.h>

#include <cmath>

namespace h2::cg {

namespace {

// Whether a callback may look at the iterates.
bool is_watched(KSP ksp)
{
  return !Comm(comm_of(ksp)).all(ksp->numbermonitors == 0 && ksp->converged == KSPConvergedDefault);
}

struct Recurrence : ColumnState {
  Real rho = 0;  // r^H M r
  Real beta = 0; // rho over the last one

  // Whether it can go on with this value of a quadratic form.
  bool check_positive(Real form, KSPConvergedReason otherwise)
  {
    if (!goes_on()) return false;
    if (!std::isfinite(form)) reason = KSP_DIVERGED_NANORINF;
    else if (form <= 0) reason = otherwise;
    return goes_on();
  }
};

class CgRun {
public:
  CgRun(KSP ksp, exec::Site site, exec::ConstVectors B, exec::Vectors X)
      : ksp_(ksp), comm_(comm_of(ksp)), B_(B), X_(X), is_watched_(is_watched(ksp)), judge_(ksp, B, X, is_watched_ || !ksp->guess_zero),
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
      judge();
      retire();
      if (active_.empty()) break;
      if (!norm_needs_pc) precondition();
      update_directions();
      step();
    }
    judge_.conclude();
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

  void judge()
  {
    for (Index j = 0; is_watched_ && j < length(active_); ++j) deliver(j);
    judge_.monitor(active_);
    for (Recurrence &recurrence : active_) {
      if (recurrence.goes_on() && ksp_->normtype == KSP_NORM_NATURAL && std::isfinite(recurrence.norm) && recurrence.rho < 0)
        recurrence.reason = KSP_DIVERGED_INDEFINITE_PC;
      judge_.judge(recurrence);
    }
  }

  // Hands the finished columns to the user, and drops them.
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
      judge_.close(recurrence);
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
    space_->project(NullSpaceOf::right_sides);
  }

  // w = M r, less its part in the operator's null space; and with it rho and beta.
  void precondition()
  {
    conjugate_if_transposed({r});
    space_->precondition();
    conjugate_if_transposed({r, w});
    space_->project(NullSpaceOf::solutions);
    const std::vector<Real> forms = dot(r, w);
    for (Index j = 0; j < length(active_); ++j) {
      Recurrence &recurrence = active_[j];
      if (!recurrence.goes_on()) continue;
      recurrence.beta = ksp_->its == 0 ? 0 : forms[j] / recurrence.rho;
      recurrence.rho = forms[j];
    }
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

  // Fills a solution with infinities.
  void spoil(Index j)
  {
    const Scalar value = infinity;
    const exec::Vectors own = block(x).part(j, 1);
    on_executor(comm_, [&] { space_->ops().combine({{space_->ops().bring(&value, 1).get(), 1, own.size, 0, 0}, own}); });
  }

  Real entries() const { return static_cast<Real>(length(active_) * B_.size); }

  KSP ksp_;
  Comm comm_;
  exec::ConstVectors B_;
  exec::Vectors X_;
  bool is_watched_;
  ColumnJudge judge_; // PETSc's own test reads only b, and that only under a guess
  std::unique_ptr<Workspace> space_;
  std::vector<Recurrence> active_;
  std::vector<Claim> claims_; // of the user's columns
};

class BlockCg : public BlockMethod {
public:
  std::vector<Claim> solve(KSP ksp, exec::Site site, exec::ConstVectors B, exec::Vectors X) override
  {
    return CgRun(ksp, site, B, X).solve();
  }
  bool needs_host_vectors(KSP ksp) const override { return !ksp->guess_zero || is_watched(ksp) || !can_stay_with_executor(ksp); }
};

} // namespace

} // namespace h2::cg

PetscErrorCode KSPCreate_H2CG(KSP ksp)
{
  using namespace h2;
  return guarded([&] {
    check(KSPSetSupportedNorm(ksp, KSP_NORM_UNPRECONDITIONED, PC_LEFT, 3));
    check(KSPSetSupportedNorm(ksp, KSP_NORM_PRECONDITIONED, PC_LEFT, 2));
    check(KSPSetSupportedNorm(ksp, KSP_NORM_NATURAL, PC_LEFT, 2));
    check(KSPSetSupportedNorm(ksp, KSP_NORM_NONE, PC_LEFT, 1));
    install(ksp, std::make_unique<cg::BlockCg>());
  });
}
