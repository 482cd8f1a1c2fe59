#include "pc/published/published_hierarchy.hpp"

#include "factor/boxes/direct_solver.hpp"
#include "mat/compress/compression.hpp"

namespace h2 {

namespace {

// Two halvings make the four children of a box in a quadtree, whose 4 x 4 boxes are the first with a far field.
constexpr Index halvings = 2, first_with_far_field = 2 * halvings;

// The rule for the number of levels. Steps of CG smooth a level of large boxes poorly, since their far fields see little of
// their insides. So coarsening ends as soon as the ranks leave so few unknowns, whose factorization takes 2 GiB and about
// as long as the cycles that one more level would add.
constexpr Index affordable_top = 16384;

// The matrix's leaves if most points lie in leaves that are boxes of the quadtree, and else their halves. Collective.
Cut finest_boxes(const ClusterTree &tree, Index leaf_size)
{
  Index points = 0;
  for (const Index t : tree.owned_in({leaf_size})) points += tree.cell(t).band % halvings == 0 ? tree.cell(t).positions.size : 0;
  return {2 * tree.comm().sum(points) >= tree.point_count() ? leaf_size : leaf_size / 2};
}

} // namespace

Hierarchy build_published_hierarchy(GalerkinLevels::Input input, std::shared_ptr<const LevelOperator> fine, const CycleSettings &settings)
{
  GalerkinLevels levels(std::move(input));
  const ClusterTree &tree = levels.tree();
  const Cut leaves = finest_boxes(tree, levels.A().matrix->settings.leaf_size);
  const Compressed::Form form = plain_form(levels.A().matrix, true, leaves);
  Frontier plain(levels.A(), form);
  HierarchyBuilder builder(levels, std::move(fine), settings);
  for (const ClusterTree::Band &band : tree.bands()) {
    if (!builder.may_split() || band.band < tree.cell(0).band + first_with_far_field) break;
    builder.advance(band);
    plain.advance(band);
    std::map<Index, Split> splits;
    tree.comm().together([&] {
      for (const Index t : band.cells) {
        const Cell &cell = tree.cell(t);
        if (!cell.is_tip()) plain.join(t);
        if (band.band % halvings != 0 || leaves.is_below(cell)) continue;
        splits[t].U = split_spanning(plain.far_basis(t)).U;
        plain.project(t, splits[t].U);
      }
    });
    if (tree.comm().all(splits.empty())) continue;
    builder.project(builder.keep(std::move(splits)));
    // A band of a few small cells makes no level of its own.
    Index points = 0;
    for (const Index t : band.cells) points += tree.cell(t).positions.size;
    if (2 * tree.comm().sum(points) < tree.point_count()) continue;
    builder.next_level();
    if (!settings.most_levels && builder.unknowns() <= std::min(affordable_top, largest_top(tree.comm()))) break;
  }
  if (builder.level().boxes > 0) builder.next_level();
  return builder.finish();
}

} // namespace h2
