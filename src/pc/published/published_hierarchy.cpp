#include "pc/published/published_hierarchy.hpp"

#include "core/scratch.hpp"
#include "factor/boxes/direct_solver.hpp"
#include "mat/compress/compression.hpp"
#include "pc/trials.hpp"

#include <numeric>

namespace h2 {

namespace {

// Two halvings make the four children of a box in a quadtree, whose 4 x 4 boxes are the first with a far field.
constexpr Index halvings = 2, first_with_far_field = 2 * halvings;

// Points in a leaf of the authors' program. The matrix's own leaves are smaller, so level 1 has an explicit near field.
constexpr Index authors_leaf_size = 256;

// A large box's far field sees little of its inside, which CG then smooths poorly. So coarsening ends as soon as the top can be factored
// in the time of some ten cycles, which keeps set-up linear. Collective.
Index affordable_top(const ClusterTree &tree)
{
  constexpr Real flops_a_point = 1.2e7;
  return std::min(static_cast<Index>(std::cbrt(3 * flops_a_point * static_cast<Real>(tree.point_count()))), largest_top(tree.comm()));
}

// Of the finest boxes. One process must hold all the points of each, so none may be larger than a chunk.
Index finest_size(const ClusterTree &tree, Index of_matrix, Index given)
{
  constexpr Index fewest_boxes = 32; // so that 8 x 8 are taken: most of 4 x 4 lie at the edge, where a far field sees little of them
  const Index usual = std::max(of_matrix, std::min(authors_leaf_size, tree.point_count() / fewest_boxes));
  const Index largest = tree.comm().size() > 1 ? chunks_for(tree.comm(), tree.point_count(), {of_matrix}).size : largest_index;
  return std::min(given > 0 ? given : usual, largest);
}

// The cells of that size if most points lie in ones that are boxes of the quadtree, and else their halves. Collective.
Cut finest_boxes(const ClusterTree &tree, Index leaf_size)
{
  const auto is_box = [&](Index t) { return tree.cell(t).band % halvings == 0; };
  return {tree.has_most_points_in(tree.owned_in({leaf_size}), is_box) ? leaf_size : leaf_size / 2};
}

// Advances `plain` to the band, and projects its boxes on their far fields. Collective.
std::map<Index, Split> split_by_far_fields(Frontier &plain, const ClusterTree::Band &band, Cut leaves)
{
  const ClusterTree &tree = plain.tree();
  std::vector<Split> found(band.cells.size());
  const auto is_box = [&](Index t) { return band.band % halvings == 0 && !leaves.is_below(tree.cell(t)); };
  plain.advance(band);
  tree.comm().together([&] {
    parallel_for(length(band.cells), [&](Index i) {
      const Index t = band.cells[i];
      if (!tree.cell(t).is_tip()) plain.join(t);
      if (!is_box(t)) return;
      found[i].U = split_spanning(plain.far_basis(t)).U;
      plain.project(t, found[i].U);
    });
  });
  std::map<Index, Split> splits;
  for (Index i = 0; i < length(found); ++i)
    if (is_box(band.cells[i])) splits[band.cells[i]] = std::move(found[i]);
  return splits;
}

// Of the present operator, on the boxes of a band. Collective.
Real trace_on(const GalerkinLevels &levels, const ClusterTree::Band &band)
{
  std::vector<Real> traces(band.cells.size());
  levels.tree().comm().together([&] {
    parallel_for(length(traces), [&](Index i) {
      const Index t = band.cells[i];
      const Scratch block(levels.size(t), levels.size(t));
      levels.block(t, t, block);
      for (Index j = 0; j < block.rows; ++j) traces[i] += std::real(block(j, j));
    });
  });
  return levels.tree().comm().sum(std::accumulate(traces.begin(), traces.end(), 0.0));
}

// Collective.
Real largest_eigenvalue_of(const Comm &comm, const Level &level)
{
  constexpr int steps = 4; // a kernel's few largest stand far above the rest
  const LinearMap identity = [](ConstView X, View Y) { copy(X, Y); };
  return largest_eigenvalue(comm, level, identity, true, steps);
}

// n steps of CG reduce the error at an eigenvalue by about exp(-2 n sqrt(eigenvalue / largest)).
bool is_in_reach_of_cg(Real eigenvalue, Real largest)
{
  constexpr Real papers_steps = 40;
  return 2 * papers_steps * std::sqrt(std::max(eigenvalue, 0.0) / largest) > 1;
}

} // namespace

// One step of CG on the finest level helps only if the coarse correction has left a residual that is all but free of the large
// eigenvalues. An exact solve does that, and steps of CG do once they reach the eigenvalues of their complement. Until the last band's
// are within that reach, a level takes in the next band too, unless the number of levels is set.
Hierarchy build_published_hierarchy(GalerkinLevels::Input input, const std::shared_ptr<const LevelOperator> &fine,
                                    const CycleSettings &settings, Index leaf_size)
{
  GalerkinLevels levels(std::move(input));
  const ClusterTree &tree = levels.tree();
  const Cut leaves = finest_boxes(tree, finest_size(tree, levels.A().matrix->settings.leaf_size, leaf_size));
  const Compressed::Form form = plain_form(levels.A().matrix, true, leaves);
  Frontier plain(levels.A(), form);
  HierarchyBuilder builder(levels, fine, settings);
  const bool may_merge = !settings.most_levels && levels.is_definite() && levels.constraint_count() == 0;
  std::optional<Real> largest; // of A_0
  const Index last_band = tree.cell(0).band + first_with_far_field;
  for (const ClusterTree::Band &band : tree.bands()) {
    if (!builder.may_split() || band.band < last_band) break;
    builder.advance(band);
    std::map<Index, Split> splits = split_by_far_fields(plain, band, leaves);
    if (tree.comm().all(splits.empty())) continue;
    const Index unknowns = builder.unknowns();
    const Real trace = may_merge ? trace_on(levels, band) : 0;
    builder.project(builder.keep(std::move(splits)));
    if (!tree.has_most_points_in(band.cells, [](Index) { return true; })) continue; // a few small cells make no level
    bool fits_top = builder.unknowns() <= affordable_top(tree);
    const auto mean_of_complement = [&] {
      return (trace - trace_on(levels, band)) / static_cast<Real>(std::max<Index>(1, unknowns - builder.unknowns()));
    };
    if (may_merge && !fits_top && !largest) largest = largest_eigenvalue_of(tree.comm(), builder.level()); // which is still the first
    if (largest && !fits_top && !is_in_reach_of_cg(mean_of_complement(), *largest)) {
      constexpr Index last_resort = 16384; // unknowns of 8 x 8 boxes, since one step of CG can take thousands of cycles to smooth 4 x 4
      fits_top = band.band < last_band + 2 * halvings && builder.unknowns() <= std::min(last_resort, largest_top(tree.comm()));
      if (!fits_top) continue;
    }
    builder.next_level();
    if (!settings.most_levels && fits_top) break;
  }
  if (builder.level().boxes > 0) builder.next_level();
  return builder.finish();
}

} // namespace h2
