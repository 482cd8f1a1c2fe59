// How the Galerkin operator starts, and how it moves up the tree.
#include "mat/galerkin/levels.hpp"

#include "sys/phases.hpp"

namespace h2 {

namespace {

struct Extremes {
  Real least = infinity, least_positive = infinity, most = -infinity;
};

Extremes extremes_of_diagonal(const Operator &A)
{
  if (!A.diagonal) return {};
  Extremes own;
  for (const Scalar entry : *A.diagonal) {
    const Real value = std::real(entry);
    own = {std::min(own.least, value), value > 0 ? std::min(own.least_positive, value) : own.least_positive, std::max(own.most, value)};
  }
  std::vector<Real> limits{own.least, own.least_positive, -own.most};
  A.matrix->comm().min_each(limits);
  return {limits[0], limits[1], -limits[2]};
}

// Scales A so that its diagonal term is its largest entry wherever that is possible, and returns the factors.
std::optional<std::vector<Real>> whiten(Operator &A)
{
  constexpr Real widest_range = 1e12; // past it, bases that mix the rows would lose the lighter ones to rounding
  const auto [least, least_positive, most] = extremes_of_diagonal(A);
  if (least_positive >= most) return {};
  const Real floor = std::max(least_positive, most / widest_range);
  std::vector<Real> factors;
  for (Scalar &entry : *A.diagonal) {
    const Real value = std::real(entry);
    factors.push_back(std::sqrt(most / std::max(value, floor)));
    entry = value >= floor ? most : value * (most / floor);
  }
  for (auto *scaling : {&A.left, &A.right}) {
    if (!*scaling) scaling->emplace(factors.size(), 1.0);
    std::ranges::transform(**scaling, factors, (*scaling)->begin(), std::multiplies<>());
  }
  return factors;
}

// For x = W y, a vector v of x becomes v / W, and the constraint v^H x = 0 becomes W v.
Matrix whitened(const Matrix &required, Index constraints, const std::vector<Real> &factors)
{
  Matrix result(constraints + required.rows(), required.cols());
  for (Index j = 0; j < result.cols(); ++j)
    for (Index i = 0; i < result.rows(); ++i)
      result(i, j) = i < constraints ? required(i, j) * factors[j] : required(i - constraints, j) / factors[j];
  return result;
}

Real constant_nugget(const Operator &A)
{
  const Extremes extremes = extremes_of_diagonal(A);
  return extremes.least == extremes.most ? std::max(extremes.least, 0.0) : 0;
}

} // namespace

GalerkinLevels::GalerkinLevels(Input input)
    : definite_(input.definite), has_sparse_(!input.A.matrix->comm().all(input.sparse.empty())), constraint_count_(input.constraints),
      whitening_(definite_ && input.whitens ? whiten(input.A) : std::nullopt),
      nugget_(definite_ && !has_sparse_ ? constant_nugget(input.A) : 0), frontier_(input.A, input.A.matrix->form()),
      stored_(frontier_, input.borrows), matrix_(*input.A.matrix), mirrored_(frontier_.has_one_face() && std::imag(input.A.factor) == 0),
      reached_(matrix_.kernel()), terms_(tree().partition())
{
  if (matrix_.symmetry() == Symmetry::none)
    transposed_pairs_ = transpose_pairs(matrix_.rows().tree(), matrix_.cols().tree(), matrix_.pairs());
  if (whitening_) input.required = whitened(input.required, constraint_count_, *whitening_);
  PerCell<SparsePart> sparse;
  if (has_sparse_) sparse = SparsePart::of_tips(tree(), input.sparse, whitening_.value_or(std::vector<Real>()));
  const auto start_tip = [&](Index tip) {
    const Range range = tree().local_range(tip);
    Terms &terms = terms_[tip];
    list_blocks(tip, terms);
    if (A().diagonal && nugget_ == 0) terms.diagonal = Embedding::diagonal(range.size, A().diagonal->data() + range.first).dense();
    if (has_sparse_) {
      terms.sparse = std::move(sparse[tip]);
      terms.sparse.absorb(tree().cell(tip).positions, terms.diagonal);
    }
    terms.required = copy_of(input.required.view().columns(range), Op::transpose);
  };
  tree().comm().together([&] { parallel_each(tree().owned_in({}), start_tip, box_run); });
}

const Pairs &GalerkinLevels::pairs_of(Index t, bool as_row) const
{
  return (as_row == A().flipped && matrix_.symmetry() == Symmetry::none ? transposed_pairs_ : matrix_.pairs())[t];
}

void GalerkinLevels::list_blocks(Index t, Terms &terms) const
{
  for (const bool as_row : {true, false})
    for (const Pair &pair : pairs_of(t, as_row)) {
      if (!pair.is_block()) continue;
      if (as_row) terms.blocks.push_back(pair.cell);
      const ClusterTree &others = (as_row ? A().cols() : A().rows()).tree();
      if (!pair.has_row_skeleton()) (as_row ? terms.near_rows : terms.near_cols).push_back(others.cell(pair.cell).positions);
    }
}

void GalerkinLevels::acquire(const std::vector<const Faces *> &boxes)
{
  stored_.reach(boxes);
  if (!matrix_.kernel().traits.distributed) return;
  Points rows(A().rows().points().stride), cols(rows.stride);
  for (const Faces *faces : boxes)
    for (const bool of_rows : {true, false}) {
      const Face &face = frontier_.face(*faces, of_rows);
      (of_rows ? rows : cols).append(faces->has_points ? face.points : face.skeleton);
    }
  A().acquire(rows, cols);
}

void GalerkinLevels::reach(const std::vector<Index> &boxes)
{
  frontier_.reach(boxes);
  std::vector<const Faces *> added;
  for (const Index t : boxes)
    if (!terms_.has(t)) added.push_back(&frontier_[t]);
  std::ranges::sort(added, {}, [](const Faces *faces) { return std::pair(faces->cell, faces->offset); });
  added.erase(std::unique(added.begin(), added.end()), added.end());
  terms_.fetch(tree().partition(), boxes);
  acquire(added);
}

std::vector<Index> GalerkinLevels::smooth_leaves() const
{
  std::vector<Index> leaves = tree().owned_in(matrix_.depths().leaves);
  std::erase_if(leaves, [&](Index t) {
    return !matrix_.depths().has_whole_rows(tree().cell(t)) || matrix_.rows().rank(t) >= tree().cell(t).positions.size;
  });
  return leaves;
}

// The blocks that an explicit box is to carry, with no entries yet.
std::vector<GalerkinLevels::Carried> GalerkinLevels::partners_of(Index parent) const
{
  const Cut last = matrix_.depths().blocks();
  const Cell &own = tree().cell(parent);
  std::vector<Carried> partners;
  for (const bool incoming : {false, true})
    for (const Pair &pair : pairs_of(parent, !incoming)) {
      if (pair.is_block() || (incoming && mirrored_)) continue;
      const Cell &other = tree().cell(pair.cell);
      const bool is_the_others = gives_way(last, other, own) && (incoming || (mirrored_ && pair.cell > parent));
      if (gives_way(last, own, other) && !is_the_others)
        partners.push_back({pair.cell, other.band < own.band, incoming, other.parent_band, {}});
    }
  return partners;
}

GalerkinLevels::BareLeaves GalerkinLevels::reach_partners(const std::vector<Index> &parents)
{
  std::vector<Index> cells, boxes, leaves;
  for (const Index parent : parents)
    for (const bool as_row : {true, false})
      for (const Pair &pair : pairs_of(parent, as_row))
        if (!pair.is_block() && !tree().owns(pair.cell)) cells.push_back(pair.cell);
  tree().fetch(std::move(cells));
  tree().comm().together([&] {
    parallel_each(
        parents, [&](Index parent) { terms_[parent].carried = partners_of(parent); }, box_run);
  });
  for (const Index parent : parents) {
    for (const Carried &partner : terms_[parent].carried) {
      const Cell &other = tree().cell(partner.cell);
      if (gives_way(matrix_.depths().blocks(), other, tree().cell(parent))) boxes.insert(boxes.end(), {partner.cell + 1, other.right});
      else (partner.is_bare ? leaves : boxes).push_back(partner.cell);
    }
  }
  reach(boxes);
  BareLeaves bare;
  const auto answer = [&](Index leaf, Packer &out) {
    Terms terms;
    list_blocks(leaf, terms);
    out(frontier_.whole_leaf(leaf, false), terms);
  };
  tree().partition().ask(leaves, answer, [&](Index leaf, Unpacker &in) { in(bare[leaf].first, bare[leaf].second); });
  std::vector<const Faces *> added;
  for (const auto &[leaf, parts] : bare) added.push_back(&parts.first);
  acquire(added);
  return bare;
}

void GalerkinLevels::carry(Index parent, const BareLeaves &bare)
{
  const Cell &cell = tree().cell(parent);
  const std::array own = {box(parent + 1), box(cell.right)};
  Terms &terms = terms_[parent];
  for (Carried &carried : terms.carried) {
    const Cell &partner = tree().cell(carried.cell);
    std::vector<Box> others;
    if (carried.is_bare) others.push_back({none, bare.at(carried.cell).first, bare.at(carried.cell).second});
    else if (!gives_way(matrix_.depths().blocks(), partner, cell)) others.push_back(box(carried.cell));
    else
      for (const Index child : children(carried.cell, partner)) others.push_back(box(child));
    const Index m = own[0].faces.size + own[1].faces.size, n = others[0].faces.size + (length(others) > 1 ? others[1].faces.size : 0);
    Matrix block(carried.incoming ? n : m, carried.incoming ? m : n);
    for (Index j = 0; const Box &other : others) {
      for (Index i = 0; const Box &child : own) {
        const Index rows = child.faces.size, cols = other.faces.size;
        if (carried.incoming) kernel_block(other, child, block.view().block(j, i, cols, rows));
        else if (mirrored_ && carried.cell == parent && i < j)
          copy(block.view().block(j, i, cols, rows), block.view().block(i, j, rows, cols), Op::adjoint);
        else kernel_block(child, other, block.view().block(i, j, rows, cols));
        i += rows;
      }
      j += other.faces.size;
    }
    (carried.cell == parent ? terms.diagonal : carried.block) = carried.incoming ? copy_of(block, Op::transpose) : std::move(block);
  }
  std::erase_if(terms.carried, [&](const Carried &carried) { return carried.cell == parent; });
  terms.is_explicit = true;
}

void GalerkinLevels::join(Index parent)
{
  const Cell &cell = tree().cell(parent);
  Terms &terms = terms_[parent];
  Terms left = std::exchange(terms_[parent + 1], {}), right = std::exchange(terms_[cell.right], {});
  if (!terms.is_explicit) terms.diagonal = block_diagonal(left.diagonal, right.diagonal);
  frontier_.join(parent);
  list_blocks(parent, terms);
  if (has_sparse_) {
    terms.sparse = std::move(left.sparse);
    terms.sparse.append(right.sparse);
    terms.sparse.absorb(cell.positions, terms.diagonal);
  }
  const View required = terms.required.reshape(size(parent), left.required.cols());
  copy(left.required, required.block(0, 0, left.required.rows(), required.cols));
  copy(right.required, required.block(left.required.rows(), 0, right.required.rows(), required.cols));
}

// The boxes within the matrix's blocks come first, since the others may carry blocks with them.
void GalerkinLevels::advance(const ClusterTree::Band &band)
{
  const Timed timed(Phase::galerkin);
  std::vector<Index> implicit, parents, right;
  for (const Index t : band.cells) {
    const Cell &cell = tree().cell(t);
    if (cell.is_tip()) continue;
    (matrix_.depths().blocks().is_above(cell) ? parents : implicit).push_back(t);
    right.push_back(cell.right);
  }
  terms_.drop_ghosts();
  stored_.trim();
  frontier_.advance(band);
  reach(right);
  const Comm &comm = tree().comm();
  comm.together([&] {
    parallel_each(
        implicit, [&](Index t) { join(t); }, box_run);
  });
  if (comm.all(parents.empty())) return;
  const BareLeaves bare = reach_partners(parents);
  comm.together([&] {
    parallel_each(parents, [&](Index t) { carry(t, bare); });
    parallel_each(parents, [&](Index t) { join(t); });
  });
}

void GalerkinLevels::project(const std::function<const Matrix *(Index)> &basis_of)
{
  const Timed timed(Phase::galerkin);
  const auto band = std::ranges::find(tree().bands(), frontier_.band(), &ClusterTree::Band::band);
  std::vector<Index> remote;
  for (Index i = 0; i < length(band->cells) && tree().comm().size() > 1; ++i)
    for (const Carried &carried : terms_[band->cells[i]].carried)
      if (!carried.is_bare && !tree().owns(carried.cell)) remote.push_back(carried.cell);
  std::map<Index, Matrix> ghosts;
  const auto answer = [&](Index t, Packer &out) { basis_of(t) != nullptr ? out(true, *basis_of(t)) : out(false); };
  tree().partition().ask(remote, answer, [&](Index t, Unpacker &in) {
    if (in.take<bool>()) in(ghosts[t]);
  });

  tree().comm().together([&] {
    parallel_each(band->cells, [&](Index t) {
      Terms &terms = terms_[t];
      for (Carried &carried : terms.carried)
        if (const Matrix *U = ghosts.contains(carried.cell) ? &ghosts.at(carried.cell) : basis_of(carried.cell); U && !carried.is_bare)
          carried.block = product(carried.block, *U, carried.incoming ? Op::conjugate : Op::plain);
      if (basis_of(t) == nullptr) return;
      const Matrix &U = *basis_of(t), adjoint = copy_of(U, Op::adjoint);
      frontier_.project(t, U);
      for (Carried &carried : terms.carried) carried.block = product(carried.incoming ? copy_of(U, Op::transpose) : adjoint, carried.block);
      if (terms.diagonal.rows() > 0) terms.diagonal = product(adjoint, product(terms.diagonal, U));
      if (has_sparse_) terms.sparse.project(U);
      terms.required = product(adjoint, terms.required);
    });
  });
}

} // namespace h2
