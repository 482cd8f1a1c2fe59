#include "pc/complement_hierarchy.hpp"

#include "core/random.hpp"
#include "factor/boxes/complement_smoother.hpp"
#include "pc/coarsening.hpp"
#include "pc/cycle.hpp"
#include "pc/lanczos.hpp"

namespace h2 {

namespace {

// The same on any number of processes.
Matrix random_vector(const Comm &comm, const Level &level)
{
  const Index first = comm.offsets(level.own_size)[comm.mpi_rank()];
  Matrix x(1, level.own_size);
  for (Index i = 0; i < x.cols(); ++i) x(0, i) = random_normal(hash(level.size, first + i));
  return x;
}

// The largest eigenvalue of S A, from below. Lanczos needs an A that is definite on all vectors, since rounding leaves any subspace.
Real largest_eigenvalue(const Comm &comm, const Level &level, bool definite)
{
  constexpr int steps = 8; // give it to a few percent
  const LinearMap A = [&](ConstView X, View Y) { level.A->multiply(false, X, Y); };
  const LinearMap S = [&](ConstView X, View Y) { level.smoother->apply(false, X, Y); };
  Matrix x(1, level.own_size), y = random_vector(comm, level);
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

// A cycle helps if so many steps of GMRES reduce a random residual so far. A good one needs three or four, and a slower one would take
// over 40 iterations to eight digits.
constexpr int trial_steps = 15;
constexpr Real helpful = 1e-3;

// That reduction, by the "simpler GMRES" of Walker and Zhou. It is 0 where no cycle could do better: for a direct solver, and for a
// matrix that is singular to rounding.
Real try_cycle(const Hierarchy &hierarchy, CycleShape shape)
{
  if (length(hierarchy.levels) == 1) return 0;
  const Comm &comm = hierarchy.tree->comm();
  const Level &fine = hierarchy.levels[0];
  const auto norm = [&](const Matrix &x) { return std::sqrt(comm.sum(squared_norm(x))); };
  const Matrix b = random_vector(comm, fine);
  Matrix residual = b, x(1, b.cols());
  std::vector<Matrix> images; // orthonormal
  Real reduction = 1, largest_x = 0;
  while (reduction > helpful && length(images) < trial_steps) {
    if (hierarchy.multiplicative) multiplicative_cycle(hierarchy, shape, false, images.empty() ? b : images.back(), x);
    else additive_cycle(hierarchy, false, images.empty() ? b : images.back(), x);
    if (images.empty()) largest_x = norm(x);
    Matrix image(1, b.cols());
    fine.A->multiply(false, x, image);
    for (const Matrix &earlier : images) add(-comm.sum(dot(earlier, image)), earlier, image);
    scale(1 / norm(image), image);
    add(-comm.sum(dot(image, residual)), image, residual);
    images.push_back(std::move(image));
    reduction = norm(residual) / norm(b);
  }
  if (reduction <= helpful) return reduction;
  fine.A->multiply(false, b, x);
  return rounding_noise * norm(x) * largest_x > helpful * comm.sum(squared_norm(b)) ? 0 : std::fmin(reduction, 1.0);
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
