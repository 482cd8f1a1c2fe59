#include "mat/kernels/named_kernel.hpp"
#include "mat/storage/saved_matrix.hpp"

namespace h2 {

namespace {

void put_short(Writer &out, Index value)
{
  out.put(static_cast<std::int32_t>(value));
}

// The number of blocks in the block rows of each box at the work depth and of the boxes below it.
void save_work(Writer &out, const Compressed &matrix)
{
  const int listed = work_depth(matrix.leaf_depth());
  const Interactions &pairs = matrix.rows().pairs();
  std::vector<Index> work(box_count(listed));
  for (int depth = listed; depth <= matrix.leaf_depth(); ++depth)
    for (const Index box : each(matrix.rows().tree().partition().owned(depth)))
      work[box >> (depth - listed)] += length(pairs.far[depth][box]) + (depth == matrix.leaf_depth() ? length(pairs.near[depth][box]) : 0);
  matrix.comm().sum_each(work);
  out.once([&] { out.put(work.data(), length(work)); });
}

void save_points(Writer &out, const ClusterTree &tree)
{
  const PointsView points = tree.points();
  out.in_turn([&] {
    for (Index i = 0; i < points.size; ++i) {
      out.put(points.ids[i]), out.put(points[i], tree.format().dim);
      if (tree.format().has_radius) out.put(points[i][points.stride - 1]);
    }
  });
}

void save_pairs(Writer &out, const Side &side)
{
  for (int depth = 0; depth <= side.leaf_depth(); ++depth)
    out.in_turn([&] {
      for (const Index box : each(side.tree().partition().owned(depth)))
        for (const auto list : {side.pairs().near[depth][box], side.pairs().far[depth][box]}) {
          put_short(out, length(list));
          for (const Index other : list) put_short(out, other);
        }
    });
}

void save_bases(Writer &out, const Side &side)
{
  for (int depth = side.leaf_depth(); depth >= 0; --depth)
    out.in_turn([&] {
      for (const Index box : each(side.tree().partition().owned(depth))) {
        const Basis &basis = side.basis(depth, box);
        put_short(out, basis.size()), put_short(out, basis.rank());
        for (const Index place : basis.order) put_short(out, place);
        out.put(basis.weights.data(), basis.weights.view().count());
      }
    });
}

// Calls visit(depth, set, t, s) for the blocks that this process applies.
template <class Visit>
void for_each_block(const Compressed &matrix, Visit &&visit)
{
  const auto among = [&](int depth, Side::Set set, const BoxLists &pairs) {
    for (const Index t : each(matrix.rows().tree().partition().owned(depth)))
      for (const Index s : pairs[t])
        if (matrix.applies(t, s)) visit(depth, set, t, s);
  };
  for (int depth = 0; depth <= matrix.near_depth(); ++depth) among(depth, Side::Set::skeleton, matrix.rows().pairs().far[depth]);
  among(matrix.near_depth(), Side::Set::active, matrix.rows().pairs().near[matrix.near_depth()]);
}

void save_blocks(Writer &out, const Compressed &matrix)
{
  Index count = 0;
  for_each_block(matrix, [&](int, Side::Set, Index, Index) { ++count; });
  count = matrix.comm().sum(count);
  out.once([&] { out.put(count); });
  Matrix entries;
  out.in_turn([&] {
    for_each_block(matrix, [&](int depth, Side::Set set, Index t, Index s) {
      const PointsView rows = matrix.rows().points(depth, set, t), cols = matrix.cols().points(depth, set, s);
      const View block = entries.reshape(rows.size, cols.size);
      if (block.count() > 0) matrix.kernel().fill(rows, cols, block);
      for (const Index value : {Index{depth}, t, s, Index{set == Side::Set::active ? 1 : 0}}) put_short(out, value);
      out.put(block.data, block.count());
    });
  });
}

} // namespace

Header header_of(const Problem &problem, const Operator &op)
{
  const Compressed &matrix = *op.matrix;
  require(matrix.leaf_depth() <= deepest_saved_tree, Fault::unsupported, "A file holds at most 2^30 leaves: raise -mat_h2_leaf_size");
  Header header;
  header.rows = matrix.rows().tree().shape(), header.cols = matrix.cols().tree().shape();
  header.dim = problem.format.dim, header.has_radius = matrix.rows().tree().format().has_radius;
  header.one_set = problem.one_set, header.one_tree = &matrix.rows().tree() == &matrix.cols().tree();
  header.symmetry = matrix.symmetry();
  if (const auto *named = dynamic_cast<const NamedKernel *>(&matrix.kernel()))
    header.kernel = 1 + static_cast<Index>(named->type()), header.length_scale = named->length_scale();
  header.leaf_depth = matrix.leaf_depth(), header.near_depth = matrix.near_depth();
  header.accuracy = matrix.accuracy, header.used = matrix.settings;
  header.flipped = op.flipped, header.factor = op.factor;
  header.has_left = op.left.has_value(), header.has_right = op.right.has_value(), header.has_diagonal = op.diagonal.has_value();
  return header;
}

void save_contents(Writer &out, const Header &header, const Operator &op, const RowTerms &terms)
{
  const Compressed &matrix = *op.matrix;
  save_work(out, matrix);
  save_points(out, matrix.rows().tree());
  if (!header.one_tree) save_points(out, matrix.cols().tree());
  save_pairs(out, matrix.rows());
  save_bases(out, matrix.rows());
  if (!header.is_mirrored()) save_bases(out, matrix.cols());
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
