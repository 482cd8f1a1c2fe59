#include "pc/hierarchy.hpp"

#include "core/random.hpp"
#include "pc/complement_smoother.hpp"
#include "pc/direct_solver.hpp"
#include "pc/lanczos.hpp"
#include "pc/neighbor_choice.hpp"
#include "pc/neighbors.hpp"
#include "pc/nugget_smoother.hpp"

namespace h2 {

namespace {

class Builder {
public:
  Builder(Levels &levels, std::unique_ptr<LevelOperator> fine, const CycleSettings &settings)
      : levels_(levels), partition_(levels.tree()->partition()),
        settings_(settings), hierarchy_{levels.tree(), levels.is_definite(), settings.multiplicative, {}}
  {
    open_level().A = std::move(fine);
  }

  Level &level() { return hierarchy_.levels.back(); }
  bool may_descend() const { return !settings_.most_levels || length(hierarchy_.levels) < *settings_.most_levels; }

  void note_ranks(const BoxBases &U)
  {
    Index largest = 0, total = 0;
    for (const Matrix &basis : U) largest = std::max(largest, basis.cols()), total += basis.cols();
    level().largest_rank = partition_.comm().max(largest);
    coarse_size_ = partition_.comm().sum(total);
  }

  Index coarse_size() const { return coarse_size_; }

  void descend(const std::shared_ptr<BoxBases> &U, int merges)
  {
    const int depth = levels_.depth();
    levels_.project(*U);
    U->drop_ghosts();
    for (int merge = 0; merge < merges; ++merge) levels_.merge();
    level().transfer = std::make_unique<Transfer>(partition_, depth, levels_.depth(), U);
    report();
    Level &next = open_level();
    if (settings_.multiplicative) next.A = levels_.make_operator();
  }

  Hierarchy finish()
  {
    level().smoother = std::make_unique<DirectSolver>(levels_);
    report();
    return std::move(hierarchy_);
  }

private:
  Level &open_level()
  {
    Level &level = hierarchy_.levels.emplace_back();
    level.depth = levels_.depth();
    for (const Index box : each(partition_.owned(level.depth))) level.own_size += levels_.size(box);
    level.size = partition_.comm().sum(level.own_size);
    return level;
  }

  void report()
  {
    if (settings_.progress) settings_.progress(text("level ", length(hierarchy_.levels) - 1, " with ", level().size, " unknowns"));
  }

  Levels &levels_;
  const Partition &partition_;
  const CycleSettings &settings_;
  Hierarchy hierarchy_;
  Index coarse_size_ = 0;
};

// The largest eigenvalue of S A, from below.
Real largest_eigenvalue(const Comm &comm, const Level &level, bool definite)
{
  constexpr int steps = 8;
  const LinearMap A = [&](ConstView X, View Y) { level.A->multiply(false, X, Y); };
  const LinearMap S = [&](ConstView X, View Y) { level.smoother->apply(false, X, Y); };
  const Index first = comm.offsets(level.own_size)[comm.mpi_rank()];
  Matrix x(1, level.own_size), y(1, level.own_size);
  for (Index i = 0; i < y.cols(); ++i) y(0, i) = random_normal(hash(level.depth, first + i));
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
    A(x, y), S(y, x);
    norm = std::sqrt(comm.sum(squared_norm(x)));
  }
  return norm;
}

// The multiplicative cycle is definite only while the eigenvalues of S A stay under 2.
Real damping_for(Real largest_eigenvalue)
{
  constexpr Real safe = 1.6;
  return largest_eigenvalue > safe ? safe / largest_eigenvalue : 1;
}

// Returns false if the level had better be the last. Collective.
bool add_complement_smoother(Level &level, const Levels &levels, Splitting &splitting, const BoxLists &nearest,
                             const CycleSettings &settings)
{
  const Comm &comm = levels.tree()->comm();
  const Index usual = usual_neighbor_count(levels, splitting, nearest, settings);
  // Local problems as large as these cost as much as a dense factorization of a small level, and do less.
  if (!settings.neighbors && !settings.rank && usual == most_usual_neighbors && level.size <= 2500) return false;
  const BoxLists neighbors = choose_neighbors(levels, splitting, nearest, settings, usual);
  level.mean_neighbors = static_cast<Real>(comm.sum(length(neighbors.members()))) / static_cast<Real>(box_count(level.depth));
  auto owner = std::make_unique<ComplementSmoother>(levels, splitting, neighbors);
  ComplementSmoother &smoother = *owner;
  level.smoother = std::move(owner);
  if (settings.multiplicative) smoother.set_damping(level.damping = damping_for(largest_eigenvalue(comm, level, levels.is_definite())));
  return true;
}

} // namespace

Index Hierarchy::bytes() const
{
  Index sum = 0;
  for (const Level &level : levels)
    sum +=
        (level.A ? level.A->bytes() : 0) + (level.smoother ? level.smoother->bytes() : 0) + (level.transfer ? level.transfer->bytes() : 0);
  return sum;
}

int complement_depth(const ClusterTree &tree, int leaf_depth, const CycleSettings &settings)
{
  constexpr Index box = 26; // points; set-up grows with their square
  return std::clamp(tree.shape().depth_for(std::max(box, 4 * settings.rank.value_or(0))), leaf_depth, tree.depth());
}

int published_depth(const ClusterTree &tree, int leaf_depth)
{
  return std::min(leaf_depth + leaf_depth % 2, tree.depth());
}

Hierarchy build_complement_hierarchy(Levels &levels, std::unique_ptr<LevelOperator> fine, const CycleSettings &settings)
{
  const ClusterTree &tree = *levels.tree();
  const std::vector<BoxLists> nearest = nearest_boxes(tree, levels.depth(), candidate_count(tree.format().dim, settings));
  Builder builder(levels, std::move(fine), settings);
  constexpr Index cheap_top = 400, dear_top = 800; // unknowns
  const auto worth_another_level = [&] {
    if (box_count(levels.depth()) > fewest_screened_boxes) return builder.level().size > cheap_top;
    return levels.nugget() > 0 && levels.depth() >= 2 && builder.level().size > dear_top;
  };
  while (builder.may_descend() && worth_another_level()) {
    Level &level = builder.level();
    Splitting splitting = split_boxes(levels, nearest[levels.depth()], settings);
    builder.note_ranks(*splitting.U);
    if (box_count(level.depth) <= fewest_screened_boxes && 10 * builder.coarse_size() > 9 * level.size) break;
    if (splitting.isolated && levels.condition_bound() < largest_projected_condition)
      level.smoother = std::make_unique<NuggetSmoother>(splitting);
    else if (!add_complement_smoother(level, levels, splitting, nearest[levels.depth()], settings)) break;

    constexpr Index small = 12; // unknowns of a box; four boxes merge into one, or eight if it would have fewer
    const int merges = level.depth >= 3 && builder.coarse_size() < small * box_count(level.depth - 2) ? 3 : 2;
    builder.descend(splitting.U, merges);
  }
  return builder.finish();
}

Hierarchy build_published_hierarchy(Levels &levels, std::unique_ptr<Levels> plain, std::unique_ptr<LevelOperator> fine,
                                    const CycleSettings &settings)
{
  constexpr int merges = 2, shallowest = 4; // as in a quadtree, whose 4 x 4 boxes are the first with a far field
  constexpr Index largest_direct = 8000;
  const int finest = levels.depth();
  Builder builder(levels, std::move(fine), settings);
  // Those 4 x 4 boxes are the top in the authors' program: CG smooths them poorly, since their far fields see little of them.
  const auto worth_another_level = [&] {
    return levels.depth() >= shallowest + merges || levels.depth() == finest || settings.most_levels ||
           builder.level().size > largest_direct;
  };
  while (builder.may_descend() && levels.depth() >= shallowest && builder.level().size > 0 && worth_another_level()) {
    while (plain->depth() > levels.depth()) plain->merge();
    const auto U = std::make_shared<BoxBases>(full_bases(*plain));
    builder.note_ranks(*U);
    if (builder.coarse_size() == 0 && builder.level().size <= largest_direct) break; // no far field is left
    plain->project(*U);
    builder.descend(U, merges);
  }
  plain.reset();
  return builder.finish();
}

} // namespace h2
