// The entries of the Galerkin operator.
#include "core/random.hpp"
#include "core/scratch.hpp"
#include "mat/galerkin/levels.hpp"

namespace h2 {

const GalerkinLevels::Carried *GalerkinLevels::find_carried(const Box &own, const Box &other, bool incoming)
{
  for (const Carried &carried : own.terms.carried)
    if (carried.incoming == incoming && carried.cell == (carried.is_bare ? other.faces.cell : other.id)) return &carried;
  return nullptr;
}

// False if neither box carries the block.
bool GalerkinLevels::read_carried(const Box &row, const Box &col, View out) const
{
  const Carried *outgoing = find_carried(row, col, false), *carried = outgoing != nullptr ? outgoing : find_carried(col, row, !mirrored_);
  if (carried == nullptr) return false;
  const Op to_out = outgoing != nullptr ? Op::plain : mirrored_ ? Op::adjoint : Op::transpose;
  if (!carried->is_bare) {
    copy(carried->block, out, to_out);
    return true;
  }
  const Faces &part = outgoing != nullptr ? col.faces : row.faces;
  const Embedding &phi = frontier_.face(part, carried->incoming).on_points;
  const Scratch block(carried->block.rows(), part.size);
  const Op op = carried->incoming && frontier_.has_one_face() ? Op::adjoint : Op::transpose;
  phi.multiply(carried->block.view().columns(part.offset, phi.cols()), op, block);
  copy(block, out, to_out);
  return true;
}

// out = factor Phi_t op(entries) Phi_s^T. Both embeddings multiply from the right, where their thin pieces fill a vector's lanes.
void GalerkinLevels::embed(const Embedding &left, ConstView entries, Op op, const Embedding &right, View out) const
{
  if (left.is_identity() && right.is_identity()) copy(entries, out, op);
  else {
    const auto turn = [](bool conjugated) { return conjugated ? Op::adjoint : Op::transpose; };
    const bool is_flipped = transposes(op), one_face = frontier_.has_one_face();
    const Embedding &inner = is_flipped ? left : right, &outer = is_flipped ? right : left;
    const Scratch half(entries.rows, inner.rows()), turned(half.cols, half.rows), whole(inner.rows(), outer.rows());
    inner.multiply(entries, turn(conjugates(op) != (is_flipped && one_face)), half);
    copy(half, turned, turn(conjugates(op)));
    outer.multiply(turned, turn(!is_flipped && one_face), is_flipped ? out : View(whole));
    if (!is_flipped) copy(whole, out, Op::transpose);
  }
  if (A().factor != Scalar(1)) scale(A().factor, out);
}

// factor Phi_t K Phi_s^T, with each box as the matrix's block takes it.
void GalerkinLevels::evaluate(const Box &row, const Box &col, View out) const
{
  if (const auto found = stored_.find(row.faces, col.faces)) return embed(found->left, found->entries, found->op, found->right, out);
  const auto by_skeleton = [](const Faces &own, const std::vector<Range> &near, const Faces &other) {
    return own.has_skeleton && std::ranges::none_of(near, [&](Range positions) { return positions.overlaps(other.positions); });
  };
  const bool row_skeleton = by_skeleton(row.faces, row.terms.near_rows, col.faces);
  const bool col_skeleton = by_skeleton(col.faces, col.terms.near_cols, row.faces);
  const Face &rows = frontier_.face(row.faces, true), &cols = col.faces.cols;
  const Embedding &left = row_skeleton ? rows.on_skeleton : rows.on_points, &right = col_skeleton ? cols.on_skeleton : cols.on_points;
  const PointsView targets = row_skeleton ? rows.skeleton : rows.points, sources = col_skeleton ? cols.skeleton : cols.points;
  constexpr Index strip = 384; // rows at a time, or each thread would hold a block of two large skeletons, of tens of megabytes
  if (targets.size <= strip) {
    const Scratch entries(targets.size, sources.size);
    A().fill(targets, sources, entries);
    return embed(left, entries, Op::plain, right, out);
  }
  const Scratch half(targets.size, out.cols);
  for (Index first = 0; first < targets.size; first += strip) {
    const Scratch entries(std::min(strip, targets.size - first), sources.size);
    A().fill(targets.slice({first, entries.rows}), sources, entries);
    right.multiply(entries, Op::transpose, half.block(first, 0, entries.rows, half.cols));
  }
  embed(left, half, Op::plain, Embedding::diagonal(out.cols, nullptr), out);
}

// For a pair of cells that the matrix's descent met. It lacks the nugget, and the sparse entries between two boxes.
void GalerkinLevels::kernel_block(const Box &row, const Box &col, View out) const
{
  if (out.count() == 0 || read_carried(row, col, out)) return;
  const bool is_diagonal = row.id == col.id;
  if (is_diagonal && row.terms.is_explicit) return copy(row.terms.diagonal, out);
  if (is_diagonal || std::ranges::binary_search(row.terms.blocks, col.faces.cell)) evaluate(row, col, out);
  else set_zero(out);
  if (is_diagonal && row.terms.diagonal.rows() > 0) add(1, row.terms.diagonal, out);
}

void GalerkinLevels::block(Index t, Index s, View out) const
{
  if (out.count() == 0) return;
  if (t == s) {
    kernel_block(box(t), box(t), out);
    for (Index i = 0; i < out.rows; ++i) out(i, i) += nugget_;
    return;
  }
  if (!read_carried(box(t), box(s), out)) evaluate(box(t), box(s), out);
  if (has_sparse_) terms_[t].sparse.add_to(terms_[s].sparse, out);
}

Matrix GalerkinLevels::gather(Matrix &all_constraints)
{
  for (const ClusterTree::Band &band : tree().bands())
    if (band.band < frontier_.band() && matrix_.has_blocks_above(frontier_.band())) advance(band);
  terms_.drop_ghosts(); // those fetched before the last projection have their old bases
  frontier_.drop_ghosts();
  Mail outgoing;
  Packer(outgoing[tree().partition().owner(0)]).operator()(tree().owned_in(cut()));
  std::vector<Index> boxes;
  for (const auto &[sender, bytes] : tree().comm().deliver(std::move(outgoing)))
    std::ranges::copy(Unpacker(bytes).take<std::vector<Index>>(), std::back_inserter(boxes));
  reach(boxes);
  Matrix whole;
  tree().comm().together([&] {
    std::vector<Index> firsts{0};
    for (const Index t : boxes) firsts.push_back(firsts.back() + size(t));
    whole.reshape(firsts.back(), firsts.back());
    all_constraints.reshape(firsts.back(), constraint_count_);
    parallel_for(length(boxes), [&](Index j) {
      const Index s = boxes[j];
      copy(constraints(s), all_constraints.view().block(firsts[j], 0, size(s), constraint_count_));
      for (Index i = 0; const Index t : boxes) {
        const View part = whole.view().block(firsts[i++], firsts[j], size(t), size(s));
        if (t == s) block(t, t, part);
        if (t == s || (definite_ && t < s)) continue;
        kernel_block(box(t), box(s), part);
        if (has_sparse_) std::as_const(terms_)[t].sparse.add_to(std::as_const(terms_)[s].sparse, part);
      }
    });
  });
  return whole;
}

Matrix GalerkinLevels::leaf_block(Index leaf) const
{
  const Faces faces = frontier_.whole_leaf(leaf, true);
  const Terms terms;
  Matrix block(faces.size, faces.size);
  evaluate({leaf, faces, terms}, {leaf, faces, terms}, block);
  for (Index i = 0; i < faces.size; ++i) block(i, i) += nugget_;
  return block;
}

Matrix GalerkinLevels::far_sample(Index t, std::span<const Index> boxes, Index count, bool both_ways) const
{
  const Faces &own = frontier_[t];
  const Index per_box = boxes.empty() ? 0 : (count + length(boxes) - 1) / length(boxes), faces = frontier_.has_one_face() ? 1 : 2;
  Matrix sample(own.size, faces * per_box * length(boxes));
  Index filled = 0;
  for (Index side = both_ways ? 0 : faces - 1; side < faces; ++side) {
    const bool of_rows = side == 1;
    Points points(own.cols.points.stride);
    std::vector<Real> weights;
    points.reserve(per_box * length(boxes));
    weights.reserve(per_box * length(boxes));
    for (const Index s : boxes) {
      const Face &other = frontier_.face(frontier_[s], !of_rows);
      const Points &available = frontier_[s].has_points ? other.points : other.skeleton;
      const Index n = available.size(), taken = std::min(per_box, n);
      if (taken == 0) continue;
      for (Index i = 0, shift = random_below(n, hash(t, s)); i < taken; ++i) points.append(available, (shift + i * n / taken) % n);
      weights.resize(points.size(), std::abs(A().factor) * std::sqrt(other.weight / static_cast<Real>(taken)));
    }
    // One row for each sampled point: the transpose of a column of A, or the conjugate of a row.
    const Face &face = frontier_.face(own, of_rows);
    const PointsView own_points = own.has_points ? face.points : face.skeleton;
    const Scratch entries(points.size(), own_points.size), flipped(own_points.size, of_rows ? points.size() : 0),
        rows(points.size(), own.size);
    of_rows ? A().fill(own_points, points, flipped) : A().fill(points, own_points, entries);
    if (of_rows) copy(flipped, entries, Op::transpose);
    (own.has_points ? face.on_points : face.on_skeleton).multiply(entries, Op::transpose, rows);
    scale_rows(weights.data(), rows);
    copy(rows, sample.view().columns(filled, points.size()), of_rows ? Op::transpose : Op::adjoint);
    filled += points.size();
  }
  sample.reshape(own.size, filled);
  return sample;
}

} // namespace h2
