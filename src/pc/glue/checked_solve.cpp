// Puts the check of a solve around any of PETSc's Krylov methods. PCPostSolve() would be too late: an error skips it, and the reason and
// the count have been viewed by then.
#include "core/dense.hpp"
#include "ksp/patience.hpp"
#include "ksp/shifted_operator.hpp"
#include "mat/glue/levels_of.hpp"
#include "pc/glue/state.hpp"

#include <petsc/private/kspimpl.h>

namespace h2 {

namespace {

constexpr const char *method_key = "KSPH2MGMethod_C";
using Method = PetscErrorCode (*)(KSP);

// Ends a stalled method through its convergence test.
class StallGuard {
public:
  // Runs the method under this guard.
  void run(KSP ksp, Method method)
  {
    milestone_ = {};
    test_ = ksp->converged;
    const Scoped active(current, this);
    const Scoped installed(ksp->converged, &test);
    check(method(ksp));
  }

private:
  static PetscErrorCode test(KSP ksp, PetscInt iteration, PetscReal norm, KSPConvergedReason *reason, void *context)
  {
    StallGuard &guard = *current;
    const PetscErrorCode code = guard.test_(ksp, iteration, norm, reason, context);
    if (*reason == KSP_CONVERGED_ITERATING && guard.milestone_.wait_at(iteration, norm) > guard.patience_) {
      *reason = KSP_DIVERGED_BREAKDOWN;
      guard.patience_ *= 2;
    }
    return code;
  }

  static inline StallGuard *current = nullptr;
  decltype(_p_KSP::converged) test_ = nullptr;
  Milestone milestone_;
  Index patience_ = first_patience;
};

Claim claim_of(KSP ksp, PCState &state, Real start)
{
  Claim claim{.start = start};
  PetscBool is_faithful = PETSC_FALSE; // its recurrence drifts by no more than the rounding of its iterates
  check(PetscObjectTypeCompareAny(object(ksp), &is_faithful, KSPGMRES, KSPFGMRES, KSPRICHARDSON, KSPFCG, ""));
  if (has_type(ksp, KSPCG)) check(VecNorm(ksp->work[0], NORM_2, &claim.residual.emplace()));
  else if (is_faithful && ksp->normtype == KSP_NORM_UNPRECONDITIONED) claim.residual = ksp->rnorm;
  if (auto squares = std::exchange(state.squares, std::nullopt)) {
    Comm(comm_of(ksp)).sum_each(std::span<Real>(*squares));
    const auto [in, out] = *squares;
    claim.growth = in > 0 ? std::sqrt(out / in) : 0;
  }
  return claim;
}

void solve_and_refine(KSP ksp, Method method, PCState &state)
{
  Mat A = state.projected.original(ksp->pc);
  StallGuard guard;
  // The recurrence of CG goes on falling, unless the matrix is singular.
  const bool may_stall = has_default_test(ksp) && claims_a_residual(ksp) && (!has_type(ksp, KSPCG) || may_be_mended_by_shift(state.matrix));
  const auto solve = [&] {
    const ShiftedOperator shifted(ksp, A);
    may_stall ? guard.run(ksp, method) : check(method(ksp));
  };
  const auto correct = [&](ConstView R, View D) {
    Owned<Vec> r, d;
    check(VecDuplicate(ksp->vec_rhs, r.out()));
    check(VecDuplicate(ksp->vec_sol, d.out()));
    copy(R, WriteValues(r).view());
    check(VecZeroEntries(d));
    const Scoped<Vec> right_side(ksp->vec_rhs, r), solution(ksp->vec_sol, d);
    const Scoped keeps_spectrum(ksp->calc_sings, PETSC_FALSE);
    solve();
    copy(ReadValues(d).view(), D);
  };
  Real start = 0;
  if (!ksp->guess_zero) check(VecNorm(ksp->vec_sol, NORM_2, &start));
  state.squares = has_type(ksp, KSPCG) ? std::nullopt : std::optional(std::array<Real, 2>{});
  solve();
  const PetscInt first_count = ksp->its;
  const Claim claim = claim_of(ksp, state, start);
  state.solve_check.finish({ksp, A, ReadValues(ksp->vec_rhs).view(), WriteValues(ksp->vec_sol).view(), {claim}, correct});
  if (ksp->calc_sings && has_type(ksp, KSPCG)) ksp->its = first_count; // which is the size of its Lanczos matrix
  if (const auto failure = state.column_loop.note_end(ksp->reason, state.solve_check.message()); failure && ksp->reason > 0)
    state.solve_check.fail(ksp, failure->reason, failure->message);
}

PetscErrorCode KSPSolve_Checked(KSP ksp)
{
  return guarded([&] {
    Method method = nullptr;
    check(PetscObjectQueryFunction(object(ksp), method_key, &method));
    compose<KSP, void()>(ksp, method_key, nullptr);
    ksp->ops->solve = method;
    if (solve_check_of(ksp->pc) == nullptr) return check(method(ksp)); // after an error before the method began
    PCState &state = state_of(ksp->pc);
    try {
      state.solve_check.run(ksp, [&] { solve_and_refine(ksp, method, state); });
    } catch (...) {
      state.projected.withdraw(ksp->pc);
      throw;
    }
  });
}

} // namespace

void check_next_solve(KSP ksp)
{
  if (ksp->ops->solve == KSPSolve_Checked) return;
  compose(ksp, method_key, std::exchange(ksp->ops->solve, KSPSolve_Checked));
}

} // namespace h2
