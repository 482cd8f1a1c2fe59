#include "pc/complement_hierarchy.hpp"

#include "factor/boxes/complement_smoother.hpp"
#include "pc/coarsening.hpp"
#include "pc/trials.hpp"

namespace h2 {

namespace {

// The multiplicative cycle is definite only while the eigenvalues of S A stay under 2.
void damp(const Comm &comm, bool definite, Level &level, ComplementSmoother &smoother)
{
  constexpr Real safe = 1.6;
  constexpr int steps = 8; // give the largest to a few percent
  const LinearMap S = [&](ConstView X, View Y) { smoother.apply(false, X, Y); };
  level.damping = safe / std::max(safe, largest_eigenvalue(comm, level, S, definite, steps));
  smoother.set_damping(level.damping);
}

// Each band near the top evaluates much of the matrix again. A dense factor costs less, while one process applies it in a small part of the
// time that many take for a product. Collective.
Index negligible_top(const Compressed &matrix)
{
  constexpr Real share = 1.0 / 256; // of the entries: a sixteenth of what each of sixteen processes has
  const auto entries = static_cast<Real>(matrix.comm().sum(matrix.entry_count()));
  return std::min(static_cast<Index>(std::sqrt(share * entries)), LocalProblems::most_unknowns);
}

// A level ends once it has halved its unknowns, so that all the levels' products together cost a few of the finest.
Hierarchy build_levels(GalerkinLevels::Input input, std::shared_ptr<const LevelOperator> fine, const CycleSettings &settings,
                       Real decoupling)
{
  GalerkinLevels levels(std::move(input));
  const Comm &comm = levels.tree().comm();
  HierarchyBuilder builder(levels, std::move(fine), settings);
  Coarsening coarsening(levels, settings, decoupling);
  const Index top = std::max(settings.top, std::min(negligible_top(*levels.A().matrix), largest_top(comm)));
  std::unique_ptr<ComplementSmoother> smoother;
  std::vector<ComplementSmoother *> smoothers;
  const auto end_level = [&] {
    smoother->finish(comm);
    builder.level().total_neighbors = comm.sum(smoother->neighbor_count());
    builder.level().factored = smoothers.emplace_back(smoother.get());
    builder.level().smoother = std::move(smoother);
    builder.next_level();
  };
  for (const ClusterTree::Band &band : levels.tree().bands()) {
    if (!builder.may_split() || builder.unknowns() <= top || coarsening.is_dense_cheaper()) break;
    builder.advance(band);
    auto [splits, problems, reach] = coarsening.split(band, builder.unknowns());
    if (comm.all(splits.empty())) continue;
    if (!smoother) smoother = std::make_unique<ComplementSmoother>(builder.transfer(), levels.is_definite());
    const Splits &kept = builder.keep(std::move(splits));
    smoother->add_band(levels, kept, std::move(problems), reach);
    builder.project(kept);
    if (2 * builder.unknowns() <= builder.level().size) end_level();
  }
  if (smoother) end_level();
  Hierarchy hierarchy = builder.finish();
  hierarchy.plan_additive_cycle();
  for (Index l = 0; settings.multiplicative && l < length(smoothers); ++l)
    damp(comm, hierarchy.definite && !hierarchy.constrained, hierarchy.levels[l], *smoothers[l]);
  hierarchy.decoupling = coarsening.decoupling();
  return hierarchy;
}

} // namespace

Hierarchy build_complement_hierarchy(GalerkinLevels::Input input, const std::shared_ptr<const LevelOperator> &fine,
                                     const CycleSettings &settings)
{
  if (!may_decouple(input.definite, input.constraints, settings)) return build_levels(std::move(input), fine, settings, 0);
  Hierarchy best = build_levels(input, fine, settings, 0);
  Real least = try_cycle(best, settings.shape);
  for (const Real tolerance : decoupling_tolerances) {
    if (least <= helpful) break;
    try {
      Hierarchy next = build_levels(input, fine, settings, tolerance);
      if (const Real reduction = try_cycle(next, settings.shape); reduction <= least) {
        least = reduction;
        best = std::move(next);
      }
    } catch (const Error &error) {
      if (error.fault != Fault::memory && error.fault != Fault::breakdown) throw;
      break;
    }
  }
  return best;
}

} // namespace h2
