#include "core/scratch.hpp"
#include "mat/storage/saved_matrix.hpp"

namespace h2 {

namespace {

void put_short(Writer &out, Index value)
{
  out.put(static_cast<std::int32_t>(value));
}

void save_cells(Writer &out, const ClusterTree &tree)
{
  out.in_turn([&] {
    for (const Index t : each(tree.owned())) {
      out.put(tree.cell(t).band);
      out.put(tree.cell(t).is_tip() ? none : tree.cell(t + 1).positions.size);
    }
  });
}

void save_points(Writer &out, const Header &header, const ClusterTree &tree)
{
  const PointsView points = tree.points();
  out.in_turn([&] {
    for (Index i = 0; i < points.size; ++i) {
      out.put(points.ids[i]), out.put(points[i], header.has_directions ? 2 * header.dim + 1 : header.dim);
      if (tree.format().has_radius) out.put(points[i][points.stride - 1]);
    }
  });
}

// Calls save(t) for the cells that have bases, in order. Collective.
template <class Save>
void save_each_cell(Writer &out, const Side &side, Cut leaves, Save &&save)
{
  out.in_turn([&] {
    for (const Index t : each(side.tree().owned()))
      if (!leaves.is_below(side.tree().cell(t))) save(t);
  });
}

void save_pairs(Writer &out, const Compressed &matrix)
{
  save_each_cell(out, matrix.rows(), matrix.depths().leaves, [&](Index t) {
    out.put(length(matrix.pairs()[t]));
    for (const Pair &pair : matrix.pairs()[t]) {
      out.put(pair.cell);
      put_short(out, static_cast<Index>(pair.link));
    }
  });
}

void save_bases(Writer &out, const Side &side, Cut leaves)
{
  save_each_cell(out, side, leaves, [&](Index t) {
    const Basis &basis = side.basis(t);
    put_short(out, basis.size());
    put_short(out, basis.rank());
    for (const Index place : basis.order) put_short(out, place);
    out.put(basis.weights.data(), basis.weights.view().count());
  });
}

void save_shared_skeletons(Writer &out, const Sharing &sharing)
{
  out.once([&] {
    out.put(length(sharing.skeletons()));
    for (const SharedSkeleton &skeleton : sharing.skeletons()) {
      out.put(skeleton.band), out.put(skeleton.rank()), out.put(skeleton.block_error);
      for (const Points *points : {&skeleton.points, &skeleton.proxies}) out.put(points->records.data(), length(points->records));
      for (const Matrix *factor : {&skeleton.lower, &skeleton.upper})
        for (Index j = 0; j < skeleton.rank(); ++j) out.put(&(*factor)(j, j), skeleton.rank() - j);
    }
  });
}

void save_blocks(Writer &out, const Compressed &matrix)
{
  const auto has_entries = [](const Compressed::Block &block) { return block.view().count() > 0; };
  const auto count = matrix.comm().sum<Index>(std::ranges::count_if(matrix.blocks(), has_entries));
  out.once([&] { out.put(count); });
  out.in_turn([&] {
    for (const Compressed::Block &block : matrix.blocks()) {
      if (!has_entries(block)) continue;
      const Scratch evaluated(block.rows.size, matrix.is_stored() ? 0 : block.cols.size);
      matrix.evaluate(block, evaluated);
      for (const Index value : {block.row, block.pair.cell, block.rows.size, block.cols.size}) out.put(value);
      out.put(matrix.is_stored() ? block.entries : evaluated.data, block.view().count());
    }
  });
}

} // namespace

Header header_of(const Problem &problem, const Operator &op)
{
  const Compressed &matrix = *op.matrix;
  Header header;
  header.rows.count = matrix.rows().tree().point_count();
  header.cols.count = matrix.cols().tree().point_count();
  header.dim = problem.format.dim, header.has_radius = matrix.rows().tree().format().has_radius;
  header.one_set = problem.one_set, header.one_tree = &matrix.rows().tree() == &matrix.cols().tree();
  header.symmetry = matrix.symmetry();
  const KernelTraits &traits = matrix.kernel().traits;
  if (const auto &formula = traits.formula) {
    header.kernel = 1 + static_cast<Index>(formula->name);
    header.length_scale = formula->length, header.parameter = formula->parameter;
  } else if (traits.table) {
    header.kernel = -1, header.table = *traits.table;
    header.table_is_definite = traits.definite, header.table_tail_degree = traits.tail_degree.value_or(-1);
  }
  header.has_directions = traits.differentiated && !header.has_blocks();
  header.gradient_rows = problem.gradient_rows;
  header.depths = matrix.depths();
  header.shares_skeletons = matrix.rows().sharing() != nullptr;
  header.accuracy = matrix.accuracy, header.used = matrix.settings;
  header.flipped = op.flipped, header.factor = op.factor;
  header.has_left = op.left.has_value(), header.has_right = op.right.has_value(), header.has_diagonal = op.diagonal.has_value();
  return header;
}

void save_contents(Writer &out, const Header &header, const Operator &op, const TermsOfRows &terms)
{
  const Compressed &matrix = *op.matrix;
  save_cells(out, matrix.rows().tree());
  if (!header.one_set) save_cells(out, matrix.cols().tree());
  save_points(out, header, matrix.rows().tree());
  if (!header.one_tree) save_points(out, header, matrix.cols().tree());
  save_pairs(out, matrix);
  header.shares_skeletons ? save_shared_skeletons(out, *matrix.rows().sharing()) : save_bases(out, matrix.rows(), header.depths.leaves);
  if (!header.is_mirrored() && !header.shares_skeletons) save_bases(out, matrix.cols(), header.depths.leaves);
  if (header.has_blocks()) save_blocks(out, matrix);
  for (const auto *values : {&op.left, &op.right, &op.diagonal, &terms.nuggets})
    if (*values) out.in_turn([&] { out.put((*values)->data(), length(**values)); });
  if (header.has_surplus) out.in_turn([&] { out.put(terms.surplus.data(), length(terms.surplus)); });
  if (header.has_sparse) {
    const Index count = matrix.comm().sum(length(terms.sparse));
    out.once([&] { out.put(count); });
    out.in_turn([&] {
      for (const SparseEntry &entry : terms.sparse) out.put(entry.row), out.put(entry.col), out.put(entry.value);
    });
  }
  out.finish();
}

} // namespace h2
