#include "mat/galerkin/frontier.hpp"

#include "core/scratch.hpp"

namespace h2 {

namespace {

bool scalings_mirror(const Operator &A)
{
  if (!A.left || !A.right) return !A.left && !A.right;
  return A.matrix->comm().all(std::ranges::equal(*A.left, *A.right, [](Scalar l, Scalar r) { return l == conjugate(r); }));
}

} // namespace

Frontier::Frontier(Operator A, const Compressed::Form &form)
    : A_(std::move(A)), form_(form),
      one_face_(form.symmetry == (is_complex ? Symmetry::hermitian : Symmetry::symmetric) && scalings_mirror(A_)),
      boxes_(tree().partition())
{
  const auto start_tip = [&](Index tip) {
    boxes_[tip] = start(tip, true);
    if (boxes_[tip].cell == tip) add_skeletons(boxes_[tip]);
  };
  tree().comm().together([&] { parallel_each(tree().owned_in({}), start_tip, box_run); });
}

Faces Frontier::start(Index cell, bool scaled) const
{
  const Range range = tree().local_range(cell);
  Faces box;
  box.size = range.size;
  box.positions = tree().cell(cell).positions;
  for (box.cell = cell; form_.depths.leaves.is_below(tree().cell(box.cell));) box.cell = tree().cell(box.cell).parent;
  box.offset = range.first - tree().local_range(box.cell).first;
  for_each_face([&](Face Faces::*member, bool of_rows) {
    const auto &scaling = of_rows ? A_.left : A_.right;
    const Scalar *values = scaled && scaling ? scaling->data() + range.first : nullptr;
    Face &face = box.*member;
    face.points = Points(side(of_rows).tree().points().slice(range));
    face.on_points = Embedding::diagonal(range.size, values);
    face.weight = values != nullptr ? squared_norm({values, 1, range.size}) : static_cast<Real>(range.size);
  });
  return box;
}

Faces Frontier::whole_leaf(Index leaf, bool scaled) const
{
  Faces box = start(leaf, scaled);
  if (!scaled) add_skeletons(box);
  return box;
}

// Above the leaves, `on_skeleton` comes in as the embedding on the active points.
void Frontier::add_skeletons(Faces &box) const
{
  for_each_face([&](Face Faces::*member, bool of_rows) {
    Face &face = box.*member;
    const Side &own = side(of_rows);
    face.skeleton = Points(own.points(box.cell, true));
    if (box.has_points) face.on_skeleton = face.on_points;
    if (const SharedSkeleton *shared = own.shared_skeleton(box.cell)) {
      const Scratch half(shared->rank(), box.size);
      face.on_skeleton.multiply(own.sharing()->at_proxies(tree().cell(box.cell), own.points(box.cell, false)), Op::transpose, half);
      Matrix reduced = copy_of(half, Op::transpose);
      shared->to_skeleton(reduced);
      face.on_skeleton = Embedding(std::move(reduced));
      return;
    }
    const Basis &basis = own.basis(box.cell);
    if (basis.is_identity()) return;
    Matrix reduced(box.size, basis.rank());
    const bool conjugated = has_conjugate_bases(of_rows);
    if (face.on_skeleton.is_identity()) basis.expand(conjugated, reduced);
    else basis.gather(face.on_skeleton.dense(), conjugated, reduced);
    face.on_skeleton = Embedding(std::move(reduced));
  });
  box.has_skeleton = true;
}

void Frontier::advance(const ClusterTree::Band &band)
{
  band_ = band.band;
  boxes_.drop_ghosts();
  std::vector<Index> right;
  for (const Index t : band.cells)
    if (!tree().cell(t).is_tip()) right.push_back(tree().cell(t).right);
  reach(right);
}

void Frontier::join(Index parent)
{
  const Cell &cell = tree().cell(parent);
  Faces box = std::exchange(boxes_[parent + 1], {}), next = std::exchange(boxes_[cell.right], {});
  box.size += next.size;
  box.lifts.clear();
  box.positions = cell.positions;
  box.has_points = !box.has_skeleton;
  for_each_face([&](Face Faces::*member, bool) {
    Face &face = box.*member, &other = next.*member;
    face.weight += other.weight;
    if (box.has_points) {
      face.points.append(other.points);
      face.on_points.append(std::move(other.on_points));
    } else {
      face.points = Points(face.points.stride);
      face.on_points = {};
      face.on_skeleton.append(std::move(other.on_skeleton));
    }
  });
  if (!form_.depths.leaves.is_below(cell)) {
    box.cell = parent;
    box.offset = 0;
    add_skeletons(box);
  }
  boxes_[parent] = std::move(box);
}

void Frontier::project(Index t, ConstView U)
{
  Faces &box = boxes_[t];
  box.size = U.cols;
  box.lifts.clear();
  for_each_face([&](Face Faces::*member, bool of_rows) {
    const Matrix factor = copy_of(U, of_rows ? Op::adjoint : Op::transpose);
    if (box.has_points) (box.*member).on_points.premultiply(factor);
    if (box.has_skeleton) (box.*member).on_skeleton.premultiply(factor);
  });
}

Matrix Frontier::far_basis(Index t) const
{
  const Embedding &cols = boxes_[t].cols.on_skeleton, &rows = boxes_[t].rows.on_skeleton;
  Matrix basis(boxes_[t].size, cols.cols() + rows.cols());
  copy(cols.dense(), basis.view().columns(0, cols.cols()), Op::conjugate);
  if (!one_face_) copy(rows.dense(), basis.view().columns(cols.cols(), rows.cols()));
  return basis;
}

} // namespace h2
