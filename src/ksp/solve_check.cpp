#include "ksp/solve_check.hpp"

#include "mat/glue/levels_of.hpp"
#include "sys/options.hpp"

#include <petsc/private/kspimpl.h>
#include <petsc/private/pcimpl.h>
#include <petsch2.h>

namespace h2 {

namespace {

std::string likely_cause(KSP ksp, Mat A)
{
  if (ksp->reason == KSP_DIVERGED_NANORINF) return "the right-hand side or a product is not finite";
  if (ksp->reason == KSP_DIVERGED_PC_FAILED) return "the preconditioner failed";
  if (const auto flaw = is_h2(A) ? explain_flaw(A) : std::nullopt) return *flaw;
  if (ksp->reason == KSP_DIVERGED_ITS)
    return "it ran out of iterations. Raise -ksp_max_it, loosen -ksp_rtol, or give PCH2MG more -pc_h2mg_neighbors";
  PetscBool is_cg = PETSC_FALSE, known = PETSC_FALSE, definite = PETSC_FALSE;
  check(PetscObjectTypeCompareAny(object(ksp), &is_cg, KSPCG, KSPH2CG, ""));
  check(MatIsSPDKnown(A, &known, &definite));
  if (is_cg && !(known && definite)) return "CG needs a matrix that is SPD, and declared so with MatSetOption(). Or else use GMRES";
  return is_h2(A) ? text("the method does not suit the preconditioner, or ", explain_breakdown(A)) : "the matrix may be singular";
}

} // namespace

void SolveCheck::read_options(OptionItems items)
{
  read_flag(items, {"-ksp_h2_warn", "Warn once if rounding keeps the residual above the target", "KSPSolve"}, warns_,
            [&](PetscBool value) { return warns_ = value, 0; });
  read_flag(items, {"-ksp_h2_tighten", "Solve for the exact kernel even if the matrix was given a tolerance", "KSPSolve"},
            overrides_tolerance_, [&](PetscBool value) { return overrides_tolerance_ = value, 0; });
}

void SolveCheck::warn(KSP ksp, const std::string &message)
{
  if (warns_ && !std::exchange(has_warned_, true))
    check(PetscFPrintf(comm_of(ksp), PETSC_STDERR, "warning: %s (-ksp_h2_warn 0 silences this.)\n", message.c_str()));
}

void SolveCheck::run(KSP ksp, const std::function<void()> &method)
{
  [[maybe_unused]] Vec b = ksp->vec_rhs; // only some builds of PETSc lock it
  forget();
  try {
    {
      const Scoped gets_to_the_end(ksp->errorifnotconverged, PETSC_FALSE); // of a breakdown, which refinement may mend
      method();
    }
    // A solve within another may stop at its limit.
    require(!ksp->errorifnotconverged || ksp->reason >= 0 || ksp->reason == KSP_DIVERGED_ITS, Fault::inaccurate, message_);
  } catch (...) { // KSPSolve() now returns without undoing these
    if (std::exchange(ksp->pc->presolvedone, 0) > 0) (void)VecLockReadPop(b);
    throw;
  }
}

void SolveCheck::fail(KSP ksp, KSPConvergedReason reason, std::string message)
{
  ksp->reason = reason;
  message_ = std::move(message);
}

bool SolveCheck::is_settled(KSP ksp, Mat A, const std::vector<Claim> &claims) const
{
  return ksp->reason > 0 && (!claims_a_residual(ksp) || is_settled_by_norms(ksp, A, claims, overrides_tolerance_));
}

void SolveCheck::finish(const EndedSolve &solve)
{
  using enum Verdict::Kind;
  KSP ksp = solve.ksp;
  const bool had_converged = ksp->reason > 0;
  const Verdict verdict = claims_a_residual(ksp) ? refine(solve, overrides_tolerance_) : Verdict{};
  if (verdict.kind == at_floor)
    warn(ksp, text("rounding allows a relative residual of only about ", verdict.residual, ", for a target of ", verdict.target,
                   ". A larger nugget would lower it."));
  if ((verdict.kind == solved || verdict.kind == at_floor) && !had_converged) ksp->reason = KSP_CONVERGED_RTOL;
  if (verdict.kind == out_of_iterations) ksp->reason = KSP_DIVERGED_ITS;
  if (verdict.kind != failed && verdict.kind != blocked) {
    if (ksp->reason < 0) message_ = text("The solve ended with ", KSPConvergedReasons[ksp->reason], ": ", likely_cause(ksp, solve.A));
    return;
  }

  if (had_converged) ksp->reason = KSP_DIVERGED_BREAKDOWN;
  const bool blames_matrix = !verdict.cause.empty() && !(is_h2(solve.A) && explain_flaw(solve.A));
  message_ =
      text(had_converged ? "The solve seemed to converge, but" : text("The solve ended with ", KSPConvergedReasons[ksp->reason], ", and"),
           " its true relative residual is ", verdict.residual, ": ", blames_matrix ? verdict.cause : likely_cause(ksp, solve.A), ".");
  if (had_converged) warn(ksp, message_);
}

} // namespace h2
