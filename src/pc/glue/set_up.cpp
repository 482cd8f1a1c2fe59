// The set-up of a PCH2MG, and its remedies for a factorization that breaks down or a solve that stalls.
#include "core/scratch.hpp"
#include "ksp/null_space.hpp"
#include "mat/glue/exact_products.hpp"
#include "mat/glue/levels_of.hpp"
#include "mat/glue/state.hpp"
#include "pc/complement_hierarchy.hpp"
#include "pc/glue/state.hpp"
#include "pc/points/point_hierarchy.hpp"
#include "pc/published/published_hierarchy.hpp"
#include "sys/device_option.hpp"
#include "sys/thread_option.hpp"

#include <petsc/private/matimpl.h>
#include <petsc/private/pcimpl.h>

namespace h2 {

namespace {

void build(PC pc, PCState &state, const Remedies &remedies, bool borrows)
{
  Mat A = state.matrix;
  CycleSettings settings = state.settings;
  settings.multiplicative = state.is_multiplicative();
  if (state.monitor) settings.progress = progress_printer(comm_of(pc), "PCH2MG");
  state.remedies = remedies;
  if (state.remedies.has_large_top) {
    constexpr Index large_top = 8192; // unknowns, whose LU takes half a gigabyte and some seconds
    settings.top = large_top;
    settings.single_points = false;
  }
  state.shift = shift_at_step(A, remedies.shifts);
  const ShiftedKernel shifted(A, state.shift);
  GalerkinLevels::Input input = galerkin_input(A, pc->pmat, state.is_published());
  input.borrows = borrows;
  const ThreadsFor threads(input.A.matrix->kernel());
  if (state.is_published())
    state.hierarchy = build_published_hierarchy(std::move(input), operator_of(A), settings, assembled_state(A).settings.leaf_size);
  else if (auto of_points = build_point_hierarchy(input, operator_of(A), settings)) state.hierarchy = std::move(of_points);
  else state.hierarchy = build_complement_hierarchy(std::move(input), operator_of(A), settings);
  state.operators.resize(state.hierarchy->levels.size()), state.interpolations.resize(state.hierarchy->levels.size());
  if (state.is_published()) add_krylov_smoothers(pc);
}

// A factorization breaks down if the matrix has eigenvalues under the compression's error or under rounding, or if a guess at its
// definiteness was wrong. Those are tried in turn. A set-up that runs out of memory is tried again without borrowed blocks.
void build_with_more_guesses(PC pc, PCState &state, const Remedies &asked)
{
  const auto tighten_fully = [&] { return tighten(state.matrix, 0, Tightening::unless_tolerance_was_set); };
  if (asked.shifts > 0) tighten_fully();
  bool may_borrow = true, borrows = false;
  for (int shifts = asked.shifts;;) try {
      borrows = may_borrow && would_borrow(*assembled_state(state.matrix).op.matrix);
      return build(pc, state, {shifts, asked.has_large_top}, borrows);
    } catch (const Error &error) {
      if (error.fault == Fault::memory && borrows && std::exchange(may_borrow, false)) continue;
      if (error.fault != Fault::breakdown) throw;
      const bool has_null_space = pc->pmat->nullsp != nullptr;
      const bool may_be_rounding = has_null_space || may_be_mended_by_shift(state.matrix, true);
      if (may_be_rounding && !has_null_space && tighten_fully()) continue;
      if (may_be_rounding && shifts < last_step_of_shifts) ++shifts;
      else if (withdraw_guessed_definiteness(pc->pmat, state.matrix)) shifts = asked.shifts;
      else throw;
    }
}

} // namespace

void release(PCState &state)
{
  state.smoothers.clear(), state.operators.clear(), state.interpolations.clear();
  state.hierarchy.reset();
  state.shift = {};
  state.matrix = {}, state.null_space = {}, state.near_null_space = {};
  state.failure.clear();
  state.solve_check.message.clear();
  release_scratch();
}

void set_up(PC pc, const Remedies &remedies)
{
  PCState &state = state_of(pc);
  release(state);
  invalidate(pc); // so that a set-up that ends in an error is tried again
  check(PCSetFailedReason(pc, PC_NOERROR));
  read_thread_option();
  read_device_option(Comm(comm_of(pc)));
  PetscInt rows = 0, cols = 0;
  check(MatGetSize(pc->pmat, &rows, &cols));
  require(rows == cols, Fault::wrong_size, "PCH2MG needs a square matrix, but this one is ", rows, " x ", cols,
          ". For least squares use KSPLSQR with another PC");
  require(!state.is_published() || state.type != PC_H2MG_ADDITIVE, Fault::wrong_argument,
          "The cg smoother has no additive cycle: drop -pc_h2mg_type additive, or use -pc_h2mg_smoother complement");
  require(!state.is_published() || !is_reserved(pc->pmat->transnullsp), Fault::unsupported,
          "The cg smoother does not take a tail: use -pc_h2mg_smoother complement");
  state.matrix = is_h2(pc->pmat) ? reference_to<Mat>(pc->pmat) : compress_foreign(pc->pmat, state.coordinates, object(pc));
  state.version = version_of(pc->pmat);
  state.null_space = reference_to<MatNullSpace>(pc->pmat->nullsp);
  state.near_null_space = reference_to<MatNullSpace>(pc->pmat->nearnullsp);
  require_preconditionable(state.matrix);
  try {
    set_up_within_limit(state.matrix, [&] { build_with_more_guesses(pc, state, remedies); });
  } catch (const Error &error) {
    state.hierarchy.reset();
    if (error.fault != Fault::breakdown) throw;
    state.failure = text(error.what(), ": ", explain_breakdown(state.matrix));
    check(PCSetFailedReason(pc, PC_FACTOR_NUMERIC_ZEROPIVOT));
    require(!pc->erroriffailure, Fault::breakdown, state.failure);
  }
}

Vec shift_of(PC pc)
{
  return has_type(pc, PCH2MG) ? static_cast<Vec>(state_of(pc).shift) : nullptr;
}

std::optional<Remedies> remedies_of(PC pc)
{
  const bool may_change = has_type(pc, PCH2MG) && !pc->reusepreconditioner && !state_of(pc).is_published();
  return may_change ? std::optional(state_of(pc).remedies) : std::nullopt;
}

bool rebuild_preconditioner(PC pc, const Remedies &remedies)
{
  PCState &state = state_of(pc);
  const Remedies before = state.remedies;
  if (remedies.shifts > before.shifts && (remedies.shifts > last_step_of_shifts || !may_be_mended_by_shift(state.matrix))) return false;
  if (remedies.has_large_top && !before.has_large_top &&
      (state.settings.most_levels || !state.hierarchy || state.hierarchy->levels.size() == 1 || before.shifts > 0))
    return false;
  const auto sets_up = [&](const Remedies &asked) {
    const Scoped reports(pc->erroriffailure, PETSC_FALSE);
    const auto was_set_up = pc->setupcalled;
    set_up(pc, asked);
    pc->setupcalled = was_set_up;
    return state.hierarchy.has_value();
  };
  try {
    if (sets_up(remedies)) return true;
  } catch (const Error &error) {
    if (error.fault != Fault::memory) throw;
  }
  sets_up(before);
  return false;
}

} // namespace h2
