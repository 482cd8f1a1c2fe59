#include "ksp/solve_check.hpp"

#include "ksp/null_space.hpp"
#include "mat/compress/compression.hpp"
#include "mat/glue/levels_of.hpp"
#include "mat/glue/residuals.hpp"
#include "sys/options.hpp"

#include <petsc/private/kspimpl.h>
#include <petsch2.h>

namespace h2 {

namespace {

constexpr Real alarming = 100;                           // times the target
constexpr Real least_tolerance = 2 * tightest_tolerance; // that assembly is sure to reach

Mat operator_in(KSP ksp)
{
  Mat A = nullptr;
  check(KSPGetOperators(ksp, &A, nullptr));
  return A;
}

Real norm_of(Vec v)
{
  Real norm = 0;
  check(VecNorm(v, NORM_2, &norm));
  return norm;
}

// What no product reaches.
MatNullSpace unreachable(KSP ksp)
{
  MatNullSpace right = nullptr, left = nullptr;
  check(MatGetNullSpace(operator_in(ksp), &right));
  check(MatGetTransposeNullSpace(operator_in(ksp), &left));
  if (ksp->transpose_solve) std::swap(left, right);
  return plain(left != nullptr ? left : right);
}

Real residual_norm(KSP ksp, Vec b, Vec product)
{
  Owned<Vec> r;
  check(VecDuplicate(b, r.out()));
  check(VecWAXPY(r, -1, product, b));
  if (const MatNullSpace space = unreachable(ksp)) check(MatNullSpaceRemove(space, r));
  return norm_of(r);
}

// A preconditioner that resembles the inverse shortens no vector by much more than |A|.
Real carried_residual(KSP ksp, const SolvedColumn &column, Real norm_of_matrix)
{
  if (ksp->normtype == KSP_NORM_UNPRECONDITIONED) return column.norm;
  return column.residual.value_or(column.norm * (ksp->normtype == KSP_NORM_NATURAL ? std::sqrt(norm_of_matrix) : norm_of_matrix));
}

// Others stop where they were told to, or at a share of a first residual that is gone, and claim nothing relative to b.
bool claims_a_solution(KSP ksp)
{
  const KSPConvergedReason reason = ksp->reason;
  const bool follows_guess = ksp->normtype != KSP_NORM_UNPRECONDITIONED && !ksp->guess_zero && ksp->converged == KSPConvergedDefault &&
                             static_cast<const KSPConvergedDefaultCtx *>(ksp->cnvP)->initialrtol;
  const char *prefix = object(ksp)->prefix;
  const bool estimates_eigenvalues = prefix != nullptr && std::string_view(prefix).ends_with("esteig_"); // for KSPCHEBYSHEV
  return ksp->normtype != KSP_NORM_NONE && !follows_guess && !estimates_eigenvalues &&
         (reason == KSP_CONVERGED_RTOL || reason == KSP_CONVERGED_ATOL || reason == KSP_CONVERGED_HAPPY_BREAKDOWN);
}

std::optional<std::string> repeats_in(KSP ksp)
{
  return is_h2(operator_in(ksp)) ? explain_repeats(operator_in(ksp)) : std::nullopt;
}

std::string likely_cause(KSP ksp)
{
  Mat A = operator_in(ksp);
  if (ksp->reason == KSP_DIVERGED_NANORINF) return "the right-hand side or a product is not finite";
  if (ksp->reason == KSP_DIVERGED_PC_FAILED) return "the preconditioner failed";
  if (const auto repeats = repeats_in(ksp)) return *repeats;
  if (ksp->reason == KSP_DIVERGED_ITS)
    return "it ran out of iterations. Raise -ksp_max_it, loosen -ksp_rtol, or give PCH2MG more -pc_h2mg_neighbors";
  PetscBool is_cg = PETSC_FALSE, known = PETSC_FALSE, definite = PETSC_FALSE;
  check(PetscObjectTypeCompareAny(object(ksp), &is_cg, KSPCG, KSPH2CG, ""));
  check(MatIsSPDKnown(A, &known, &definite));
  if (is_cg && !(known && definite)) return "CG needs a matrix that is SPD, and declared so with MatSetOption(). Or else use GMRES";
  return is_h2(A) ? text("the method does not suit the preconditioner, or ", explain_breakdown(A)) : "the matrix may be singular";
}

std::string remedies(KSP ksp, const SolveCheck::Finding &finding)
{
  std::string words;
  const char *const less = " Raise the nugget, or loosen -ksp_rtol.";
  if (finding.residual > 0 && ksp->normtype != KSP_NORM_UNPRECONDITIONED)
    words += " Stop on the residual, with -ksp_norm_type unpreconditioned.";
  else if (finding.residual > 0) words += text(" Rounding has parted the method's residual from the true one.", less);
  if (finding.compression > 0) words += text(" The matrix needs -mat_h2_tolerance ", finding.tolerance, ".");
  if (finding.compression > 0 && finding.tolerance < least_tolerance) words += text(" Rounding allows only ", least_tolerance, ".", less);
  return words;
}

// What KSPSolve() does around the method itself.
template <class Method>
void swap_surroundings(Method &a, Method &b)
{
  std::swap(a.guess, b.guess), std::swap(a.guess_knoll, b.guess_knoll), std::swap(a.errorifnotconverged, b.errorifnotconverged);
  std::swap(a.presolve, b.presolve), std::swap(a.postsolve, b.postsolve);
  if constexpr (requires { a.presolve_ew; }) std::swap(a.presolve_ew, b.presolve_ew), std::swap(a.postsolve_ew, b.postsolve_ew);
  if constexpr (requires { a.dscale; }) std::swap(a.dscale, b.dscale);
}

} // namespace

void solve_within(KSP ksp, Vec b, Vec x)
{
  _p_KSP bare{};
  swap_surroundings(*ksp, bare);
  const PetscErrorCode code = ksp->transpose_solve ? KSPSolveTranspose(ksp, b, x) : KSPSolve(ksp, b, x);
  swap_surroundings(*ksp, bare);
  check(code);
}

void SolveCheck::read_options(OptionItems items)
{
  read_flag(items, {"-ksp_h2_warn", "Warn once if the exact residual is far above the target", "KSPSolve"}, warns_,
            [&](PetscBool value) { return warns_ = value, 0; });
  read_flag(items, {"-ksp_h2_tighten", "Then tighten the tolerance at fault, and solve again", "KSPSolve"}, tightens_,
            [&](PetscBool value) { return tightens_ = value, 0; });
}

SolveCheck::Finding SolveCheck::examine(KSP ksp, const SolvedColumn &column, bool fully) const
{
  constexpr Index few_rows = 32, many_rows = 256;
  constexpr Real margin = 3; // for the noise of an estimate
  const Real size = norm_of(column.b), length = norm_of(column.x);
  if (size == 0) return {};
  const bool measures_residual = ksp->normtype == KSP_NORM_UNPRECONDITIONED;
  const Real target = std::max({ksp->rtol * size, ksp->abstol, measures_residual ? column.norm : 0});
  const bool has_target = measures_residual || ksp->converged == KSPConvergedDefault;
  const Real alarm = fully && has_target && (tightens_ || (warns_ && !has_warned_)) ? alarming * target : infinity;
  const Real hopeless = std::max(size / 2, std::sqrt(alarming) * target), limit = std::min(alarm, hopeless);

  Mat A = operator_in(ksp);
  const ErrorScales scales = is_h2(A) ? error_scales(A) : ErrorScales{};
  const Real drift = epsilon * scales.norm * std::max({length, column.start, column.growth * size}), error = scales.error * length;
  const bool doubts_residual = !is_h2(A) || !(carried_residual(ksp, column, scales.norm) + drift <= limit);
  const bool doubts_matrix = margin * margin * error > limit, can_sample = scales.has_kernel;
  if (!doubts_residual && !doubts_matrix) return {};
  const auto sample = [&](Vec b, Index rows) { return sample_residual(A, ksp->transpose_solve, b, column.x, rows); };
  if (can_sample && unreachable(ksp) == nullptr && margin * sample(column.b, few_rows) < limit) return {};

  Owned<Vec> product;
  check(VecDuplicate(column.b, product.out()));
  check(KSP_MatMult(ksp, A, column.x, product));
  const Real residual = residual_norm(ksp, column.b, product);
  const Real added = !doubts_matrix ? 0 : can_sample ? sample(product, many_rows) : error;
  Finding finding{.target = target / size, .failed = !(residual < hopeless) || (can_sample && added >= hopeless)};
  if (!(residual < limit)) finding.residual = residual / size;
  if (added < limit) return finding;
  finding.compression = added / size;
  finding.tolerance = std::pow(10, std::floor(std::log10(scales.tolerance * target / added)));
  return finding;
}

// Returns whether anything could be tightened. Unasked, it only goes on with a solve that its norm stopped far too soon.
bool SolveCheck::tighten(KSP ksp, const Finding &finding, const std::function<void()> &solve_again)
{
  Mat A = operator_in(ksp);
  const Real tolerance = std::max(finding.tolerance, least_tolerance);
  const bool has_other_norm = ksp->normtype != KSP_NORM_UNPRECONDITIONED;
  const bool compresses = tightens_ && finding.compression > 0 && error_scales(A).has_kernel && tolerance < error_scales(A).tolerance;
  const bool goes_on = tightens_ ? finding.residual > 0 : finding.failed && has_other_norm && finding.residual > finding.compression;
  if (!std::isfinite(finding.worst()) || (!compresses && !goes_on)) return false;
  if (compresses) {
    check(MatH2SetTolerance(A, tolerance));
    check(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
    check(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  }
  // The true residual falls with the norm that is measured. If that is its own, starting again from it is enough.
  const Real factor = finding.residual > 0 && has_other_norm ? finding.target / finding.residual : 1;
  const PetscInt iterations = ksp->its;
  const Scoped again(is_solving_again_, true);
  const Scoped relative(ksp->rtol, factor * ksp->rtol), absolute(ksp->abstol, factor * ksp->abstol);
  const Scoped from_zero(ksp->guess_zero, PETSC_FALSE);
  solve_again();
  ksp->its += iterations;
  return true;
}

void SolveCheck::warn(KSP ksp, const std::string &message)
{
  if (warns_ && !std::exchange(has_warned_, true))
    check(PetscFPrintf(comm_of(ksp), PETSC_STDERR, "warning: %s (-ksp_h2_warn 0 silences this.)\n", message.c_str()));
}

void SolveCheck::review(KSP ksp, const std::function<Finding()> &worst, const std::function<void()> &solve_again)
{
  constexpr int rounds = 2; // the first finds the solution's true size
  if (is_solving_again_) return;
  forget();
  Finding finding;
  for (int round = 0; claims_a_solution(ksp); ++round) {
    finding = worst();
    if (finding.excess() == 0 || round == rounds || !tighten(ksp, finding, solve_again)) break;
  }
  if (finding.failed) {
    ksp->reason = KSP_DIVERGED_BREAKDOWN;
    const auto repeats = repeats_in(ksp);
    message_ = text("The solve seemed to converge, but its true relative residual is ", finding.worst(),
                    repeats ? text(": ", *repeats, ".") : text(".", remedies(ksp, finding), " Or else ", likely_cause(ksp), "."));
    warn(ksp, message_);
  } else if (ksp->reason < 0) message_ = text("The solve ended with ", KSPConvergedReasons[ksp->reason], ": ", likely_cause(ksp));
  else if (finding.excess() > 0)
    warn(ksp, text("the solve converged, but its exact relative residual is about ", finding.worst(), ", for a target of ", finding.target,
                   ".", remedies(ksp, finding)));
  // A solve within another may stop at its limit.
  require(!ksp->errorifnotconverged || ksp->reason >= 0 || ksp->reason == KSP_DIVERGED_ITS, Fault::inaccurate, message_);
}

} // namespace h2
