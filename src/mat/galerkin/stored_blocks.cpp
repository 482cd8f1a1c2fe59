#include "mat/galerkin/stored_blocks.hpp"

namespace h2 {

bool would_borrow(const Compressed &matrix)
{
  const KernelTraits &traits = matrix.kernel().traits;
  return matrix.comm().size() > 1 && matrix.is_stored() && !traits.built_in && !traits.distributed && matrix.rows().sharing() == nullptr;
}

StoredBlocks::StoredBlocks(const Frontier &frontier, bool borrows)
    : frontier_(frontier), tree_(frontier.tree()), matrix_(*frontier.A().matrix), borrows_(borrows), reserve_(ledger::room() / 2),
      parts_(matrix_)
{
}

void StoredBlocks::reach(const std::vector<const Faces *> &boxes)
{
  if (!borrows_) return;
  std::vector<Index> wanted = parts_.borrowed()[0].empty() ? tree_.owned_in(matrix_.depths().leaves) : std::vector<Index>();
  for (const Faces *box : boxes) wanted.push_back(box->cell);
  std::erase_if(wanted, [&](Index cell) { return parts_.borrowed()[0].contains(cell); });
  std::set<Index> paths; // from the root to each
  tree_.explore(wanted, [&](Index cell, std::vector<Index> &missing) {
    for (Index t = 0; paths.insert(t), t != cell && tree_.can_open(t, missing);)
      t = cell < tree_.cell(t).right ? t + 1 : tree_.cell(t).right;
  });
  parts_.borrow({paths, paths}, reserve_);
}

void StoredBlocks::trim()
{
  std::set<Index> passed;
  for (const Index cell : parts_.borrowed()[0])
    if (frontier_.cut().is_below(tree_.cell(cell))) passed.insert(cell);
  parts_.give_back({passed, passed});
}

// Those of the block that covers a row and a column of the compressed matrix. False if none does, or if its pairs are not here.
bool StoredBlocks::find_cells(End &first, End &second) const
{
  for (Index t = first.box.cell; t != none && parts_.has(0, t); t = tree_.cell(t).parent) {
    const Pairs &pairs = *parts_.pairs(t);
    const auto next = std::ranges::upper_bound(pairs, second.box.cell, {}, &Pair::cell); // cells are numbered in preorder
    if (next == pairs.begin() || !std::prev(next)->is_block()) continue;
    const Pair &pair = *std::prev(next);
    Index s = second.box.cell;
    while (s > pair.cell && parts_.has(1, s)) s = tree_.cell(s).parent;
    if (s != pair.cell) continue;
    first.cell = t, first.by_skeleton = pair.has_row_skeleton();
    second.cell = s, second.by_skeleton = pair.has_col_skeleton();
    return true;
  }
  return false;
}

// Null if that would take a lift which does not pay, or a basis that is not here or serves whole rows.
const Embedding *StoredBlocks::embedding_of(const End &end) const
{
  const Face &face = frontier_.face(end.box, end.of_rows);
  if (!end.by_skeleton) return &face.on_points;
  if (end.box.has_skeleton && end.box.cell == end.cell) return &face.on_skeleton;
  const bool may_lift = !matrix_.kernel().traits.built_in && matrix_.rows().sharing() == nullptr && parts_.has(0, end.cell) &&
                        !matrix_.depths().has_whole_rows(tree_.cell(end.cell));
  return may_lift ? &lift(end.box, end.of_rows && !frontier_.has_one_face(), end.cell) : nullptr;
}

const Embedding &StoredBlocks::lift(const Faces &box, bool of_rows, Index cell) const
{
  if (box.has_skeleton && cell == box.cell) return frontier_.face(box, of_rows).on_skeleton;
  const std::pair key(of_rows, cell);
  {
    const std::scoped_lock lock(turn_);
    if (const auto known = box.lifts.find(key); known != box.lifts.end()) return known->second;
  }
  const Index right = tree_.cell(cell).right;
  const bool is_leaf = cell == box.cell, is_left = box.cell < right;
  const Embedding &below = is_leaf ? frontier_.face(box, of_rows).on_points : lift(box, of_rows, is_left ? cell + 1 : right);
  const Basis &basis = *parts_.basis(of_rows == frontier_.A().flipped ? 1 : 0, cell);
  Matrix active = Matrix::zeros(box.size, basis.size()), phi(box.size, basis.rank());
  copy(below.dense(), active.view().columns(is_leaf ? box.offset : is_left ? 0 : basis.size() - below.cols(), below.cols()));
  basis.gather(active, frontier_.has_conjugate_bases(of_rows), phi);
  const std::scoped_lock lock(turn_);
  return box.lifts.try_emplace(key, std::move(phi)).first->second;
}

std::optional<StoredBlocks::Found> StoredBlocks::find(const Faces &row, const Faces &col) const
{
  for (const bool mirror_image : {false, true}) {
    if (!matrix_.is_stored() || (mirror_image && matrix_.symmetry() == Symmetry::none)) break;
    const bool transposed = frontier_.A().flipped != mirror_image, conjugated = mirror_image && matrix_.symmetry() == Symmetry::hermitian;
    End first{transposed ? col : row, !transposed}, second{transposed ? row : col, transposed};
    const std::optional<ConstView> block = find_cells(first, second) ? parts_.block(first.cell, second.cell) : std::nullopt;
    const Embedding *down = block ? embedding_of(first) : nullptr, *across = down != nullptr ? embedding_of(second) : nullptr;
    if (!block || across == nullptr) continue;
    const auto offset = [](const End &end) { return end.by_skeleton ? 0 : end.box.offset; };
    const ConstView part = block->block(offset(first), offset(second), down->cols(), across->cols());
    if (transposed) return Found{*across, part, conjugated ? Op::adjoint : Op::transpose, *down};
    return Found{*down, part, conjugated ? Op::conjugate : Op::plain, *across};
  }
  return {};
}

} // namespace h2
