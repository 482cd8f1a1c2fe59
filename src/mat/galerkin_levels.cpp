#include "mat/galerkin_levels.hpp"

#include "core/random.hpp"
#include "sys/phases.hpp"

namespace h2 {

namespace {

Matrix in_tree_order(const ClusterTree &tree, const std::vector<Scalar> &values)
{
  Matrix result(1, tree.positions().size);
  tree.to_tree({values.data(), 1, length(values)}, result);
  return result;
}

bool scalings_mirror(const Operator &A)
{
  if (!A.left || !A.right) return !A.left && !A.right;
  return A.matrix->comm().all(
      std::equal(A.left->begin(), A.left->end(), A.right->begin(), [](Scalar l, Scalar r) { return l == conjugate(r); }));
}

Real constant_nugget(const Operator &A)
{
  if (!A.diagonal) return 0;
  Real least = infinity, most = -infinity;
  for (const Scalar value : *A.diagonal) least = std::min(least, std::real(value)), most = std::max(most, std::real(value));
  std::vector<Real> limits{least, -most};
  A.matrix->comm().min_each(limits);
  return limits[0] == -limits[1] ? std::max(limits[0], 0.0) : 0;
}

// Of all but the diagonal term.
Real norm_bound(const Operator &A)
{
  Real bound = std::abs(A.factor) * A.matrix->accuracy.norm;
  for (const auto *scaling : {&A.left, &A.right}) {
    if (!*scaling) continue;
    Real largest = 0;
    for (const Scalar value : **scaling) largest = std::max(largest, std::abs(value));
    bound *= A.matrix->comm().max(largest);
  }
  return bound;
}

Index box_at(const TreeShape &shape, int depth, Index position)
{
  Index box = 0;
  for (int d = 1; d <= depth; ++d) box = 2 * box + (position >= shape.start(d, 2 * box + 1) ? 1 : 0);
  return box;
}

} // namespace

template <class Visit>
void GalerkinLevels::for_each_face(Visit &&visit) const
{
  visit(&GalerkinBox::cols, form_.A.cols(), false);
  if (!form_.one_face) visit(&GalerkinBox::rows, form_.A.rows(), true);
}

GalerkinLevels::GalerkinLevels(const Operator &A, const std::vector<SparseEntry> &sparse, bool definite, int depth)
    : form_{A, definite}, depth_(depth), boxes_(partition(), depth)
{
  form_.one_face = A.matrix->symmetry() == (is_complex ? Symmetry::hermitian : Symmetry::symmetric) && scalings_mirror(A);
  start_faces();
  for (const Index box : each(boxes_.owned())) finish_box(box, boxes_[box]);
  const bool has_sparse = !A.matrix->comm().all(sparse.empty());
  if (definite && !has_sparse) form_.nugget = constant_nugget(A);
  if (form_.nugget == 0) carry_diagonal();
  else condition_bound_ = norm_bound(A) / form_.nugget;
  if (has_sparse) carry_sparse(sparse);
  // The vectors now live in the boxes.
  form_.A = Operator{.matrix = A.matrix, .flipped = A.flipped, .factor = A.factor};
}

void GalerkinLevels::start_faces()
{
  for_each_face([&](Face GalerkinBox::*member, const Side &side, bool is_rows) {
    const ClusterTree &tree = side.tree();
    const auto &given = is_rows ? form_.A.left : form_.A.right;
    const Matrix scaling = given ? in_tree_order(tree, *given) : Matrix();
    for (const Index box : each(boxes_.owned())) {
      const Range range = tree.local_range(depth_, box);
      Face &face = boxes_[box].*member;
      face.active = Points(tree.points().slice(range));
      face.weight = given ? squared_norm(scaling.view().columns(range)) : static_cast<Real>(range.size);
      face.on_active = Embedding::identity(range.size);
      if (!given) continue;
      Matrix diagonal = Matrix::zeros(range.size, range.size);
      for (Index i = 0; i < range.size; ++i) diagonal(i, i) = scaling(0, range.first + i);
      face.on_active = Embedding(std::move(diagonal));
    }
  });
}

void GalerkinLevels::carry_diagonal()
{
  if (!form_.A.diagonal) return;
  const ClusterTree &tree = form_.A.rows().tree();
  const Matrix diagonal = in_tree_order(tree, *form_.A.diagonal);
  for (const Index box : each(boxes_.owned())) {
    const Range range = tree.local_range(depth_, box);
    Matrix &block = boxes_[box].carried.at(box, range.size, range.size);
    for (Index i = 0; i < range.size; ++i) block(i, i) = diagonal(0, range.first + i);
  }
}

void GalerkinLevels::carry_sparse(const std::vector<SparseEntry> &sparse)
{
  const ClusterTree &tree = form_.A.rows().tree();
  const TreeShape &shape = tree.shape();
  const Range here = tree.user_rows();
  Matrix counting(1, tree.positions().size), positions(1, here.size);
  for (Index i = 0; i < counting.cols(); ++i) counting(0, i) = static_cast<Real>(tree.positions().first + i);
  tree.to_user(counting, positions);
  const auto own_position = [&](Index id) { return static_cast<Index>(std::real(positions(0, id - here.first))); };
  std::unordered_map<Index, Index> other_position;
  std::vector<Index> others;
  for (const SparseEntry &entry : sparse)
    if (!here.contains(entry.col) && other_position.emplace(entry.col, 0).second) others.push_back(entry.col);
  tree.comm().ask(
      others, [&](Index id) { return owner_in(tree.user_offsets(), id); }, [&](Index id, Packer &out) { out(own_position(id)); },
      [&](Index id, Unpacker &in) { in(other_position[id]); });

  Mail outgoing;
  for (const SparseEntry &entry : sparse) {
    const SparseEntry placed{own_position(entry.row), here.contains(entry.col) ? own_position(entry.col) : other_position[entry.col],
                             entry.value};
    Packer(outgoing[partition().owner(depth_, box_at(shape, depth_, placed.row))]).operator()(placed);
  }
  for (const auto &[sender, bytes] : tree.comm().deliver(std::move(outgoing)))
    for (Unpacker in(bytes); !in.done();) {
      const auto entry = in.take<SparseEntry>();
      const Index t = box_at(shape, depth_, entry.row), s = box_at(shape, depth_, entry.col);
      if (form_.definite && t < s) continue;
      const Range rows = shape.positions(depth_, t), cols = shape.positions(depth_, s);
      boxes_[t].carried.at(s, rows.size, cols.size)(entry.row - rows.first, entry.col - cols.first) += entry.value;
    }
}

// Fills in what follows from the embeddings on the active points.
void GalerkinLevels::finish_box(Index box, GalerkinBox &state) const
{
  if (!has_skeletons()) return;
  const auto near = form_.A.rows().pairs().near[depth_][box];
  state.near.assign(near.begin(), near.end());
  for_each_face([&](Face GalerkinBox::*member, const Side &side, bool is_rows) {
    Face &face = state.*member;
    const Basis &basis = side.basis(depth_, box);
    Matrix on_skeleton(face.on_active.rows(), basis.rank());
    const bool conjugated = form_.A.matrix->symmetry() == Symmetry::hermitian && is_rows == form_.A.flipped;
    if (face.on_active.is_identity()) basis.expand(conjugated, on_skeleton);
    else basis.gather(face.on_active.dense(), conjugated, on_skeleton);
    face.on_skeleton = Embedding(std::move(on_skeleton));
    face.skeleton = Points(side.points(depth_, Side::Set::skeleton, box));
  });
}

void GalerkinLevels::reach(const std::vector<Index> &boxes)
{
  Points rows(form_.A.rows().points().stride), cols(rows.stride);
  for (const Index box : boxes_.fetch(boxes)) rows.append(form_.row_face(boxes_[box]).active), cols.append(boxes_[box].cols.active);
  form_.A.acquire(rows, cols);
}

void GalerkinLevels::block(Index t, Index s, View out) const
{
  block_without_nugget(t, s, out);
  if (t == s && form_.nugget > 0)
    for (Index i = 0; i < out.rows; ++i) out(i, i) += form_.nugget;
}

void GalerkinLevels::block_without_nugget(Index t, Index s, View out) const
{
  if (out.count() == 0) return;
  if (form_.definite && t < s) {
    Matrix mirrored(out.cols, out.rows);
    block_without_nugget(s, t, mirrored);
    return copy(mirrored, out, Op::adjoint);
  }
  const GalerkinBox &box = boxes_[t];
  const int near_depth = form_.A.matrix->near_depth();
  const bool is_near = depth_ <= near_depth && std::binary_search(box.near.begin(), box.near.end(), s);
  if (is_near && depth_ < near_depth) set_zero(out);
  else {
    const Face &rows = form_.row_face(box), &cols = boxes_[s].cols;
    const auto reduces = [](const Face &face) { return face.skeleton.size() < face.active.size(); };
    const bool by_skeletons = has_skeletons() && !is_near && (reduces(rows) || reduces(cols));
    const Embedding &left = by_skeletons ? rows.on_skeleton : rows.on_active, &right = by_skeletons ? cols.on_skeleton : cols.on_active;
    const bool direct = left.is_identity() && right.is_identity();
    form_.A.fill(by_skeletons ? rows.skeleton : rows.active, by_skeletons ? cols.skeleton : cols.active,
                 direct ? out : entries_.reshape(left.cols(), right.cols()));
    if (!direct) {
      right.multiply(entries_, Op::transpose, half_.reshape(left.cols(), out.cols));
      copy(half_, flipped_.reshape(out.cols, left.cols()), Op::transpose);
      left.multiply(flipped_, form_.one_face ? Op::adjoint : Op::transpose, whole_.reshape(out.cols, out.rows));
      copy(whole_, out, Op::transpose);
    }
    if (form_.A.factor != Scalar(1)) scale(form_.A.factor, out);
  }
  if (const Matrix *carried = box.carried.find(s)) add(1, *carried, out);
}

Matrix GalerkinLevels::far_sample(Index t, std::span<const Index> boxes, Index count) const
{
  Matrix sample(size(t), 0);
  if (boxes.empty()) return sample;
  const Index per_box = (count + length(boxes) - 1) / length(boxes);
  for_each_face([&](Face GalerkinBox::*member, const Side &side, bool is_rows) {
    Points points(side.points().stride);
    std::vector<Real> weights;
    points.reserve(per_box * length(boxes)), weights.reserve(per_box * length(boxes));
    for (const Index s : boxes) {
      const Face &other = is_rows ? boxes_[s].cols : form_.row_face(boxes_[s]);
      const Index available = other.active.size(), taken = std::min(per_box, available);
      const Index shift = taken > 0 ? random_below(available, hash(t, s)) : 0;
      for (Index i = 0; i < taken; ++i) points.append(other.active, (shift + i * available / taken) % available);
      if (taken > 0) weights.resize(points.size(), std::abs(form_.A.factor) * std::sqrt(other.weight / static_cast<Real>(taken)));
    }
    // One row for each sampled point: the transpose of a column of A_l, or the conjugate of a row.
    const Face &own = boxes_[t].*member;
    const View entries = entries_.reshape(points.size(), own.active.size());
    if (is_rows) {
      form_.A.fill(own.active, points, flipped_.reshape(entries.cols, entries.rows));
      copy(flipped_, entries, Op::transpose);
    } else form_.A.fill(points, own.active, entries);
    own.on_active.multiply(entries, Op::transpose, half_.reshape(points.size(), size(t)));

    Matrix wider(size(t), sample.cols() + points.size());
    copy(sample, wider.view().columns(0, sample.cols()));
    for (Index j = 0; j < points.size(); ++j)
      for (Index i = 0; i < size(t); ++i) wider(i, sample.cols() + j) = weights[j] * (is_rows ? half_(j, i) : conjugate(half_(j, i)));
    sample = std::move(wider);
  });
  return sample;
}

Matrix GalerkinLevels::far_basis(Index t) const
{
  const Embedding &cols = boxes_[t].cols.on_skeleton, &rows = boxes_[t].rows.on_skeleton;
  Matrix basis(size(t), cols.cols() + rows.cols());
  copy(cols.dense(), basis.view().columns(0, cols.cols()), Op::conjugate);
  if (!form_.one_face) copy(rows.dense(), basis.view().columns(cols.cols(), rows.cols()));
  return basis;
}

std::vector<Index> GalerkinLevels::carried_boxes() const
{
  std::vector<Index> boxes;
  for (const Index t : each(boxes_.owned())) boxes.insert(boxes.end(), boxes_[t].carried.boxes.begin(), boxes_[t].carried.boxes.end());
  return boxes;
}

void GalerkinLevels::project(PerBox<Matrix> &U)
{
  const Timed timed(Phase::galerkin);
  boxes_.drop_ghosts();
  U.fetch(carried_boxes());
  for (const Index t : each(boxes_.owned())) {
    GalerkinBox &box = boxes_[t];
    const Matrix transposed = copy_of(U[t], Op::transpose), adjoint = copy_of(U[t], Op::adjoint);
    for_each_face([&](Face GalerkinBox::*member, const Side &, bool is_rows) {
      const auto project_embedding = [&](Embedding &embedding) {
        Matrix projected(adjoint.rows(), embedding.cols());
        embedding.multiply(is_rows ? adjoint : transposed, Op::plain, projected);
        embedding = Embedding(std::move(projected));
      };
      Face &face = box.*member;
      if (has_skeletons()) project_embedding(face.on_skeleton);
      if (has_skeletons() && depth_ > form_.A.matrix->near_depth()) // no block needs the active points again
        face.active = Points(face.active.stride), face.on_active = Embedding(Matrix(adjoint.rows(), 0));
      else project_embedding(face.on_active);
    });
    for (Index i = 0; i < length(box.carried.boxes); ++i)
      box.carried.blocks[i] = product(adjoint, product(box.carried.blocks[i], U[box.carried.boxes[i]]));
  }
}

// Above the matrix's near blocks, a near pair has no skeletons to stand for it, so it is carried whole.
void GalerkinLevels::carry_to_parent(Index parent, GalerkinBox &state) const
{
  const auto part = [&](Index t, Index s) {
    const Index sibling = s ^ 1;
    const View whole = state.carried.at(s / 2, size(2 * parent) + size(2 * parent + 1), size(s) + size(sibling));
    return whole.block(t % 2 == 0 ? 0 : size(t - 1), s % 2 == 0 ? 0 : size(sibling), size(t), size(s));
  };
  std::span<const Index> explicit_boxes;
  if (depth_ <= form_.A.matrix->near_depth()) explicit_boxes = form_.A.rows().pairs().near[depth_ - 1][parent];
  for (const Index t : {2 * parent, 2 * parent + 1}) {
    for (const Index other : explicit_boxes)
      for (const Index s : {2 * other, 2 * other + 1})
        if (!form_.definite || t >= s) block_without_nugget(t, s, part(t, s));
    const CarriedBlocks &carried = boxes_[t].carried;
    for (Index i = 0; i < length(carried.boxes); ++i)
      if (const Index s = carried.boxes[i]; !std::binary_search(explicit_boxes.begin(), explicit_boxes.end(), s / 2))
        copy(carried.blocks[i], part(t, s));
  }
  if (form_.definite && state.carried.find(parent) != nullptr)
    copy(part(2 * parent + 1, 2 * parent), part(2 * parent, 2 * parent + 1), Op::adjoint);
}

void GalerkinLevels::merge()
{
  const Timed timed(Phase::galerkin);
  const Range parents = partition().owned(depth_ - 1);
  const std::vector<Index> children = partition().descendants(depth_ - 1, depth_);
  if (depth_ <= partition().chunk_depth()) reach(children);
  std::vector<Index> wanted;
  for (const Index t : children)
    for (const Index s : boxes_[t].carried.boxes) wanted.push_back(s), wanted.push_back(s ^ 1);
  if (depth_ <= form_.A.matrix->near_depth())
    for (const Index parent : each(parents))
      for (const Index other : form_.A.rows().pairs().near[depth_ - 1][parent])
        if (!form_.definite || other <= parent) wanted.push_back(2 * other), wanted.push_back(2 * other + 1);
  reach(wanted);

  PerBox<GalerkinBox> merged(partition(), depth_ - 1);
  partition().comm().together([&] {
    for (const Index parent : each(parents)) {
      carry_to_parent(parent, merged[parent]);
      boxes_[2 * parent].carried = {}, boxes_[2 * parent + 1].carried = {};
    }
  });
  for_each_face([&](Face GalerkinBox::*member, const Side &side, bool) {
    for (const Index child : children) {
      Face &from = boxes_[child].*member, &to = merged[child / 2].*member;
      to.active.stride = side.points().stride;
      to.active.append(has_skeletons() ? from.skeleton : from.active);
      to.on_active.append(std::move(has_skeletons() ? from.on_skeleton : from.on_active));
      to.weight += from.weight;
    }
  });
  boxes_ = std::move(merged), --depth_;
  for (const Index box : each(parents)) finish_box(box, boxes_[box]);
}

std::unique_ptr<LevelOperator> GalerkinLevels::make_operator() const
{
  return make_galerkin_operator(form_, depth_, boxes_, carried_boxes());
}

} // namespace h2
