#include "ksp/refinement.hpp"

#include "core/dense.hpp"
#include "core/random.hpp"
#include "ksp/null_space.hpp"
#include "ksp/remedies.hpp"
#include "mat/direct_sums.hpp"
#include "mat/glue/exact_products.hpp"
#include "mat/glue/residuals.hpp"
#include "mat/glue/state.hpp"

#include <petsc/private/kspimpl.h>
#include <petsc/private/pcimpl.h>

namespace h2 {

namespace {

// Three times the target is promised. A part that is only sampled counts twice, and the rest allows for the rounding of a user's check.
constexpr Real accepted = 2.8, sampling_margin = 2;
constexpr Real share_of_compression = (accepted - 1) / sampling_margin; // of the target, beside a method that meets it

// What no product reaches.
MatNullSpace unreachable(Mat A, bool transposed)
{
  MatNullSpace right = nullptr, left = nullptr;
  check(MatGetNullSpace(A, &right));
  check(MatGetTransposeNullSpace(A, &left));
  if (transposed) std::swap(left, right);
  return plain(left != nullptr ? left : right);
}

// Under -ksp_diagonal_scale_fix the method solves D A D y = D b, and the user's residual is its own over D. The result times a target
// relative to |D b| is one that is safe relative to |b|. Newer versions of PETSc no longer have the option.
Real allowance_for_scaling([[maybe_unused]] const auto &ksp)
{
  Real least = 1, most = 1;
  if constexpr (requires { ksp.dscalefix; })
    if (ksp.dscale && ksp.dscalefix) {
      check(VecMin(ksp.diagonal, nullptr, &least));
      check(VecMax(ksp.diagonal, nullptr, &most));
    }
  return least / most;
}

ConstView vector_of(ConstView X, Index w)
{
  return X.block(w, 0, 1, X.cols);
}

class Refinement {
public:
  Refinement(const EndedSolve &solve, bool overrides_tolerance)
      : solve_(solve), ksp_(solve.ksp), comm_(comm_of(ksp_)), transposed_(ksp_->transpose_solve), goes_on_(has_default_test(ksp_)),
        tightening_(!goes_on_             ? Tightening::never
                    : overrides_tolerance ? Tightening::always
                                          : Tightening::unless_tolerance_was_set),
        null_space_(unreachable(solve.A, transposed_))
  {
    const Real scaling = allowance_for_scaling(*ksp_);
    const std::vector<Real> sizes = norms_of_all(solve.B, &Claim::size);
    for (Index w = 0; w < length(sizes); ++w) {
      const Real most = sizes[w] / 2 / accepted;
      const Real target = goes_on_ ? std::min(most, scaling * std::max(ksp_->rtol * sizes[w], ksp_->abstol)) : most;
      if (sizes[w] > 0) open_.push_back({.index = w, .size = sizes[w], .target = target});
    }
  }

  // Takes no product. Two norms settle a column, or else a few exact rows, if it `has_vectors`. Returns whether all are settled.
  bool settle(bool has_vectors)
  {
    if (!solve_.claims.empty() && ksp_->reason > 0 && is_h2(solve_.A) && shift_of(ksp_->pc) == nullptr) close_by_claims(has_vectors);
    return open_.empty();
  }

  // Without patience, it gives up as soon as the method fails.
  Verdict run(bool is_patient)
  {
    if (settle(true)) return verdict_;
    X_ = gather(solve_.X);
    R_ = Matrix(X_.rows(), X_.cols());
    take_step(Matrix(X_));
    constexpr Real little_gain = 1e-3; // a method that has stalled above this is not held up by rounding
    has_method_failed_ = ksp_->reason == KSP_DIVERGED_BREAKDOWN && open_[0].residual > little_gain * open_[0].size;
    while (close_finished(), !open_.empty()) {
      if (ksp_->its >= ksp_->max_it && goes_on_) return give_up(open_.front(), Verdict::Kind::out_of_iterations);
      for (const Column &column : open_)
        if (!goes_on_ || column.stalls >= most_stalls || !std::isfinite(column.residual) || is_blocked(column))
          return give_up(column, Verdict::Kind::failed);
      if (!is_patient && has_method_failed_) return give_up(open_.front(), Verdict::Kind::stalled);
      take_step(corrected());
    }
    return verdict_;
  }

private:
  static constexpr int most_stalls = 3; // corrections in a row that do not halve the residual

  struct Column {
    Index index;
    Real size, target;         // |b|, and what |r| is to reach
    Real residual = infinity;  // |r|, by the best product that there is
    Real error = 0;            // of that product
    Real noise = 0;            // what rounding adds to a product; 0 until it matters
    Real caution = 1;          // how much further than |r| the method's own norm has to fall
    Real milestone = infinity; // |r| when it had last halved
    int stalls = 0;            // corrections since

    Real total() const { return residual + sampling_margin * error; }
    Real aim() const { return std::max({target, error, noise}) / 2; }
  };

  // The open columns of a block.
  Matrix gather(ConstView all) const
  {
    Matrix part(length(open_), all.cols);
    for (Index k = 0; k < part.rows(); ++k) copy(vector_of(all, open_[k].index), part.view().block(k, 0, 1, all.cols));
    return part;
  }

  std::vector<Real> norms_of_all(ConstView block, std::optional<Real> Claim::*known) const
  {
    if (solve_.claims.empty() || !(solve_.claims[0].*known)) return norms_of(comm_, block);
    std::vector<Real> norms(solve_.claims.size());
    std::ranges::transform(solve_.claims, norms.begin(), [&](const Claim &claim) { return *(claim.*known); });
    return norms;
  }

  void close_by_claims(bool has_vectors)
  {
    constexpr Index rows = 32;
    const ErrorScales scales = error_scales(solve_.A);
    const bool is_exact = tightening_ == Tightening::always || (goes_on_ && !scales.has_own_tolerance);
    const std::vector<Real> lengths = norms_of_all(solve_.X, &Claim::length);
    std::vector<Real> likely, sampled;
    std::erase_if(open_, [&](const Column &column) {
      const Claim &claim = solve_.claims[column.index];
      const Real length = lengths[column.index];
      const Real drift = epsilon * scales.norm * std::max({length, claim.start, claim.growth * column.size});
      const Real allowed = is_exact ? share_of_compression * column.target : column.size / 2;
      if (!claim.residual || !(*claim.residual + drift <= (goes_on_ ? accepted - share_of_compression : accepted) * column.target))
        return false;
      if (!scales.has_kernel || margin_of_bound * scales.worst_error * length <= allowed) return true;
      if (!has_vectors) return false;
      if (likely.empty()) likely = likely_errors(solve_.A, transposed_, solve_.X);
      if (null_space_ != nullptr || likely[column.index] > allowed) return false;
      if (sampled.empty()) sampled = sample_residuals(solve_.A, transposed_, solve_.B, solve_.X, rows);
      return sampling_margin * sampled[column.index] <= (is_exact ? accepted * column.target : allowed);
    });
  }

  // Finds the residuals of new solutions, and keeps those that are better.
  void take_step(const Matrix &trial)
  {
    std::vector<Real> allowed, sizes;
    for (const Column &column : open_) {
      allowed.push_back(share_of_compression * column.target);
      sizes.push_back(column.size);
    }
    const std::vector<Real> lengths = norms_of(comm_, trial);
    if (!std::ranges::all_of(lengths, [](Real length) { return std::isfinite(length); })) {
      for (Column &column : open_) column.stalls = most_stalls;
      return;
    }
    Matrix R(trial.rows(), trial.cols());
    const ProductErrors errors = multiply_exactly(solve_.A, transposed_, trial, R, allowed, sizes, tightening_);
    scale(-1, R);
    add(1, gather(solve_.B), R);
    project_out(null_space_, R);
    const std::vector<Real> residuals = norms_of(comm_, R);
    obstacle_ = errors.obstacle;
    has_worked_ = has_worked_ || errors.tightened;
    slack_ = errors.is_direct ? 8 : rounding_noise / epsilon;
    bool starts_again = false;
    for (Index k = 0; k < length(open_); ++k) {
      Column &column = open_[k];
      const View x = X_.view().block(k, 0, 1, X_.cols()), r = R_.view().block(k, 0, 1, X_.cols());
      const bool is_fresh = errors.tightened || column.residual == infinity;
      column.stalls = is_fresh || residuals[k] < column.milestone / 2 ? 0 : column.stalls + 1;
      if (column.stalls == 0) column.milestone = residuals[k];
      if (!is_fresh && residuals[k] > 2 * column.aim()) column.caution *= std::max(1e-3, column.aim() / residuals[k]);
      if (!is_fresh && !(residuals[k] < column.residual)) continue;
      copy(vector_of(trial, k), x);
      copy(vector_of(R, k), r);
      column.residual = residuals[k];
      column.error = errors.norms[k];
      if (errors.tightened && column.residual > column.size) { // the looser matrix has led it astray
        set_zero(x);
        copy(vector_of(solve_.B, column.index), r);
        project_out(null_space_, r);
        column.residual = column.size;
        column.error = 0;
        starts_again = true;
      }
      copy(x, solve_.X.block(column.index, 0, 1, x.cols));
      if (goes_on_ && !is_solved(column)) column.noise = noise_of(x, column);
    }
    if (const auto remedies = remedies_of(ksp_->pc); starts_again && remedies) rebuild_preconditioner(ksp_->pc, *remedies);
  }

  // The terms of a row's sum are rounded independently, so the noise is epsilon times a product with their signs drawn at random.
  Real noise_of(ConstView x, const Column &column) const
  {
    constexpr Index draws = 4;
    const Real length = norms_of(comm_, x)[0];
    if (is_h2(solve_.A) && rounding_noise * (error_scales(solve_.A).norm * length + column.size) < column.target) return 0;
    const Index first = comm_.offsets(x.cols)[comm_.mpi_rank()];
    Matrix signed_x(draws, x.cols), products = Matrix::zeros(draws, x.cols);
    for (Index i = 0; i < x.cols; ++i)
      for (Index w = 0; w < draws; ++w) signed_x(w, i) = random_sign(hash(w, first + i)) * x(0, i);
    if (is_h2(solve_.A)) multiply(solve_.A, transposed_, signed_x, products);
    else add_product(solve_.A, transposed_, signed_x, products);
    for (Index i = 0; i < x.cols; ++i) // the rows are independent too, and a null space takes up the noise of an outlier's
      for (Index w = 0; w < draws; ++w) products(w, i) *= random_sign(hash(draws + w, first + i));
    project_out(null_space_, products);
    return epsilon * std::sqrt(comm_.sum(squared_norm(products)) / draws + column.size * column.size);
  }

  // A column that has been worked on goes to the target itself, if it can.
  bool is_solved(const Column &column) const
  {
    const bool may_go_on = has_worked_ && column.stalls == 0 && ksp_->its < ksp_->max_it && column.residual > column.noise;
    return column.total() <= accepted * column.target && (column.residual <= column.target || !may_go_on);
  }

  bool is_blocked(const Column &column) const { return !obstacle_.empty() && column.error > share_of_compression * column.target; }

  bool is_at_floor(const Column &column) const
  {
    constexpr Real users_rounding = 16;                                                        // of a plain loop that checks the residual
    const bool is_regularized = column.stalls >= most_stalls && shift_of(ksp_->pc) != nullptr; // the shift is a few roundings too
    const Real slack = is_regularized ? rounding_noise / epsilon : column.stalls > 0 ? slack_ : 1;
    const Real floor = std::max(column.error, slack * column.noise);
    return goes_on_ && !is_blocked(column) && column.residual <= floor && column.total() + users_rounding * column.noise < column.size / 2;
  }

  void close_finished()
  {
    Index kept = 0;
    for (Index k = 0; k < length(open_); ++k) {
      const Column column = open_[k];
      if (is_solved(column)) continue;
      if (is_at_floor(column)) {
        if (std::hypot(column.residual, column.error) > verdict_.residual * column.size)
          verdict_ = verdict_on(column, Verdict::Kind::at_floor);
        continue;
      }
      for (Matrix *block : {&X_, &R_})
        if (kept < k) copy(vector_of(*block, k), block->view().block(kept, 0, 1, block->cols()));
      open_[kept++] = column;
    }
    if (kept == length(open_)) return;
    open_.resize(kept);
    for (Matrix *block : {&X_, &R_}) *block = Matrix(block->view().block(0, 0, kept, block->cols()));
  }

  // X + D. A method's norm can stand for another only roughly, so it is asked for more than the residual needs.
  Matrix corrected()
  {
    constexpr Real mildest = 0.1;
    const Real for_norm = ksp_->normtype == KSP_NORM_UNPRECONDITIONED ? 1 : 0.3;
    Real reduction = mildest;
    for (const Column &column : open_) reduction = std::min(reduction, for_norm * column.caution * column.aim() / column.residual);
    const PetscInt before = ksp_->its;
    Matrix D = Matrix::zeros(X_.rows(), X_.cols());
    {
      const Scoped relative(ksp_->rtol, std::max(reduction, severest_)), absolute(ksp_->abstol, 0.0);
      const Scoped divergence(ksp_->divtol, std::max(ksp_->divtol, 1 / epsilon)); // a rough residual may grow before it falls
      const Scoped first_norm(ksp_->rnorm0, 0.0), goal(ksp_->ttol, 0.0);
      const Scoped most(ksp_->max_it, ksp_->max_it - before);
      const Scoped from_zero(ksp_->guess_zero, PETSC_TRUE);
      const Scoped reason(ksp_->reason, KSP_CONVERGED_ITERATING);
      solve_.method(R_, D);
      has_method_failed_ = ksp_->reason < 0;
      if (has_method_failed_) severest_ = std::sqrt(ksp_->rtol); // it may have passed a good iterate on its way to the breakdown
    }
    check(PetscInfo(ksp_, "Refined a relative residual of %g in %" PetscInt_FMT " iterations\n", open_[0].residual / open_[0].size,
                    ksp_->its));
    ksp_->its += before;
    has_worked_ = true;
    add(1, X_, D);
    return D;
  }

  Verdict verdict_on(const Column &column, Verdict::Kind kind) const
  {
    return {kind, std::hypot(column.residual, column.error) / column.size, column.target / column.size};
  }

  Verdict give_up(const Column &column, Verdict::Kind kind) const
  {
    Verdict verdict = verdict_on(column, kind);
    if (is_blocked(column)) verdict = {Verdict::Kind::blocked, verdict.residual, verdict.target, obstacle_};
    else if (rounding_noise / epsilon * column.noise > std::min(column.residual, column.size / 2))
      verdict.cause = "the matrix is singular to working precision. Add or raise a nugget with MatH2SetNugget()";
    return verdict;
  }

  const EndedSolve &solve_;
  KSP ksp_;
  Comm comm_;
  bool transposed_, goes_on_, has_worked_ = false, has_method_failed_ = false;
  Tightening tightening_;
  MatNullSpace null_space_;
  std::vector<Column> open_;
  Matrix X_, R_; // of the open columns
  std::string obstacle_;
  Real severest_ = 1e-10; // reduction to ask of the method, whose recurrence may stall beyond it
  Real slack_ = 1;        // by which the rounding of the last product may exceed that of its terms: long sums and bases add their own
  Verdict verdict_{Verdict::Kind::solved};
};

// A solve that fails starts again under a stronger preconditioner. And in a matrix that is singular to rounding, the method magnifies
// noise into x, which raises the floor or stalls it; with the kernel shifted clear of the noise, it still reaches all that smooth data
// hold. The best solution is kept, with the preconditioner that gave it.
Verdict refine_with_remedies(const EndedSolve &solve, bool overrides_tolerance)
{
  constexpr Real harmless = 1e-12; // a floor that no smaller x would lower much
  using enum Verdict::Kind;
  KSP ksp = solve.ksp;
  const bool has_remedies = remedies_of(ksp->pc) && has_default_test(ksp);
  Verdict best = Refinement(solve, overrides_tolerance).run(!has_remedies);
  if (!has_remedies) return best;
  const std::optional<Remedies> first = remedies_of(ksp->pc);
  Remedies kept = *first;
  const auto improves = [&](const Remedies &remedies) {
    if (ksp->its >= ksp->max_it || !rebuild_preconditioner(ksp->pc, remedies)) return false;
    Matrix X = Matrix::zeros(solve.X.rows, solve.X.cols);
    const Verdict verdict = Refinement({ksp, solve.A, solve.B, X, {}, solve.method}, overrides_tolerance).run(true);
    if (std::isfinite(best.residual) && !(verdict.residual < best.residual)) return false;
    copy(X, solve.X);
    best = verdict;
    kept = remedies;
    return true;
  };
  const auto has_failed = [&] { return best.kind == failed || best.kind == stalled; };
  const auto is_doubtful = [&] { return has_failed() || (best.kind == at_floor && best.residual > harmless); };
  if (has_failed() && best.cause.empty() && !kept.has_large_top) improves({kept.shifts, true});
  if (is_doubtful() && (improves({first->shifts + 1, kept.has_large_top}) || has_failed()) && is_doubtful())
    improves({first->shifts + 2, kept.has_large_top});
  if (remedies_of(ksp->pc) != kept) rebuild_preconditioner(ksp->pc, kept);
  return best.kind == stalled ? Refinement({ksp, solve.A, solve.B, solve.X, {}, solve.method}, overrides_tolerance).run(true) : best;
}

} // namespace

bool claims_a_residual(KSP ksp)
{
  const char *prefix = object(ksp)->prefix;
  const bool estimates_eigenvalues = prefix != nullptr && std::string_view(prefix).ends_with("esteig_"); // for KSPCHEBYSHEV
  const bool follows_guess =
      has_default_test(ksp) && !ksp->guess_zero && static_cast<const KSPConvergedDefaultCtx *>(ksp->cnvP)->initialrtol;
  return ksp->normtype != KSP_NORM_NONE && !estimates_eigenvalues && !follows_guess && !has_type(ksp, KSPPREONLY) && !has_type(ksp, "none");
}

bool has_default_test(KSP ksp)
{
  return ksp->converged == KSPConvergedDefault || ksp->converged == KSPLSQRConvergedDefault;
}

bool is_settled_by_norms(KSP ksp, Mat A, const std::vector<Claim> &claims, bool overrides_tolerance)
{
  return Refinement({ksp, A, {}, {}, claims, {}}, overrides_tolerance).settle(false);
}

Verdict refine(const EndedSolve &solve, bool overrides_tolerance)
{
  constexpr Real default_divergence = 1e4;
  switch (solve.ksp->reason) {
  case KSP_CONVERGED_RTOL:
  case KSP_CONVERGED_ATOL:
  case KSP_CONVERGED_HAPPY_BREAKDOWN: break;
  // Rounding, or the compression's error, may have caused these.
  case KSP_DIVERGED_DTOL: // the residual of CG may grow by the root of the condition number before it falls
    if (solve.ksp->divtol != default_divergence) return {};
    [[fallthrough]];
  case KSP_DIVERGED_BREAKDOWN:
  case KSP_DIVERGED_BREAKDOWN_BICG:
  case KSP_DIVERGED_NULL:
  case KSP_DIVERGED_INDEFINITE_MAT:
  case KSP_DIVERGED_INDEFINITE_PC:
    if (has_default_test(solve.ksp)) break;
    return {};
  default: return {};
  }
  return refine_with_remedies(solve, overrides_tolerance);
}

} // namespace h2
