#include "pc/complement_hierarchy.hpp"

#include "core/random.hpp"
#include "pc/coarsening.hpp"
#include "pc/complement_smoother.hpp"
#include "pc/lanczos.hpp"

namespace h2 {

namespace {

// The largest eigenvalue of S A, from below. Lanczos needs an A that is definite on all vectors, since rounding leaves any subspace.
Real largest_eigenvalue(const Comm &comm, const Level &level, bool definite)
{
  constexpr int steps = 8; // give it to a few percent
  const LinearMap A = [&](ConstView X, View Y) { level.A->multiply(false, X, Y); };
  const LinearMap S = [&](ConstView X, View Y) { level.smoother->apply(false, X, Y); };
  const Index first = comm.offsets(level.own_size)[comm.mpi_rank()];
  Matrix x(1, level.own_size), y(1, level.own_size);
  for (Index i = 0; i < y.cols(); ++i) y(0, i) = random_normal(hash(level.size, first + i));
  S(y, x);
  if (definite) {
    Lanczos lanczos(comm, A, S, std::move(x));
    for (int step = 0; step < steps && !lanczos.is_exhausted(0); ++step) lanczos.step();
    const std::vector<Real> values = lanczos.spectrum(0).values;
    return values.empty() ? 0 : values.back();
  }
  Real norm = std::sqrt(comm.sum(squared_norm(x)));
  for (int step = 0; step < steps && norm > 0; ++step) {
    scale(1 / norm, x);
    A(x, y);
    S(y, x);
    norm = std::sqrt(comm.sum(squared_norm(x)));
  }
  return norm;
}

// The multiplicative cycle is definite only while the eigenvalues of S A stay under 2.
void damp(const Comm &comm, bool definite, Level &level, ComplementSmoother &smoother)
{
  constexpr Real safe = 1.6;
  level.damping = safe / std::max(safe, largest_eigenvalue(comm, level, definite));
  smoother.set_damping(level.damping);
}

} // namespace

// A level ends once it has halved its unknowns, so that all the levels' products together cost a few of the finest.
Hierarchy build_complement_hierarchy(GalerkinLevels &levels, std::shared_ptr<const LevelOperator> fine, const CycleSettings &settings)
{
  const Comm &comm = levels.tree().comm();
  HierarchyBuilder builder(levels, std::move(fine), settings);
  Coarsening coarsening(levels, settings);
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
    if (!builder.may_split() || builder.unknowns() <= settings.top || coarsening.is_dense_cheaper()) break;
    builder.advance(band);
    auto [splits, nearest, patience] = coarsening.split(band, builder.unknowns());
    if (comm.all(splits.empty())) continue;
    if (!smoother) smoother = std::make_unique<ComplementSmoother>(builder.transfer(), levels.is_definite());
    const std::map<Index, const Split *> kept = builder.keep(std::move(splits));
    smoother->add_band(levels, kept, nearest, {settings.neighbors, patience});
    builder.project(kept);
    if (2 * builder.unknowns() <= builder.level().size) end_level();
  }
  if (smoother) end_level();
  Hierarchy hierarchy = builder.finish();
  hierarchy.plan_additive_cycle();
  for (Index l = 0; settings.multiplicative && l < length(smoothers); ++l)
    damp(comm, hierarchy.definite && !hierarchy.constrained, hierarchy.levels[l], *smoothers[l]);
  return hierarchy;
}

} // namespace h2
