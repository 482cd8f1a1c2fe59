// Submatrices of a MATH2. Each is a MATH2 on the chosen points, and is compressed anew.
#include "mat/composite.hpp"
#include "mat/glue/state.hpp"
#include "mat/selection.hpp"

#include <petsc/private/matimpl.h>

#include <numeric>

namespace h2 {

namespace {

// The rows or the columns of a submatrix.
struct Chosen : Selection {
  Index block_size;
};

bool has_whole_nodes(const Comm &comm, const std::vector<Index> &ids, Index size)
{
  bool whole = length(ids) % size == 0;
  for (Index i = 0; i < length(ids) && whole; ++i) whole = ids[i] % size == i % size && ids[i] / size == ids[i - i % size] / size;
  return comm.all(whole);
}

// `comm` is the submatrix's. A null set is empty.
Chosen chosen_by(IS set, Mat A, PetscLayout layout, const char *what, const Comm &comm)
{
  PetscInt size = 0, block_size = 1;
  std::vector<Index> ids;
  if (set != nullptr) {
    const PetscInt *values = nullptr;
    check(ISGetLocalSize(set, &size));
    check(ISGetBlockSize(set, &block_size));
    check(ISGetIndices(set, &values));
    ids.assign(values, values + size);
    check(ISRestoreIndices(set, &values));
  }
  const Comm all(comm_of(A));
  all.together([&] {
    for (const Index id : ids)
      require(id >= 0 && id < layout->N, Fault::out_of_range, what, " ", id, " is not among the ", layout->N, " of the matrix");
  });
  if (layout->bs > 1 && has_whole_nodes(comm, ids, layout->bs)) block_size = layout->bs;
  return {{all, {layout->range, layout->range + all.size() + 1}, std::move(ids)}, block_size};
}

Chosen chosen_locally(PetscLayout layout, const Comm &self)
{
  std::vector<Index> ids(layout->n);
  std::iota(ids.begin(), ids.end(), layout->rstart);
  return {{self, {layout->rstart, layout->rend}, std::move(ids)}, std::max<Index>(1, layout->bs)};
}

// A submatrix as it comes from the matrix's processes: the rows and columns still have their old numbers.
struct Extract {
  Chosen rows, cols;
  bool flipped;
  Points targets{}, sources{};
  std::vector<Real> given_targets{}, given_sources{}; // coordinates, if there is a map
  std::optional<std::vector<Scalar>> left{}, right{}, diagonal{}, nuggets{};
  std::vector<std::vector<SparseEntry>> sparse{}; // by row

  const Chosen &target_choice() const { return flipped ? cols : rows; }
  const Chosen &source_choice() const { return flipped ? rows : cols; }
};

Points pick_points(const Selection &chosen, const Points &all)
{
  Points points(all.stride);
  points.records = chosen.pick(all.records, all.stride, all.stride), points.ids = chosen.ids();
  return points;
}

// Collective over the processes of the choices.
Extract extract(Mat A, Chosen rows, Chosen cols)
{
  const H2State &state = assembled_state(A);
  require(state.problem.kernel->traits.exact, Fault::unsupported,
          "A block of a MATH2 is compressed anew, but this one was loaded without its kernel. Set the points and the kernel again");
  Extract part{std::move(rows), std::move(cols), state.op.flipped};
  part.targets = pick_points(part.target_choice(), state.problem.targets);
  part.sources = pick_points(part.source_choice(), state.problem.sources);
  if (const Problem &given = state.given_problem(); !state.map.empty()) {
    part.given_targets = part.target_choice().pick(given.targets.records, given.format.dim, given.format.stride());
    part.given_sources = part.source_choice().pick(given.sources.records, given.format.dim, given.format.stride());
  }
  part.left = part.rows.pick(state.op.left), part.right = part.cols.pick(state.op.right);
  part.diagonal = part.rows.pick(state.op.diagonal), part.nuggets = part.rows.pick(state.nuggets);
  part.sparse.resize(part.rows.size());
  if (state.sparse)
    part.rows.fetch(
        [&](Index i, Packer &out) {
          out(sparse_entries(state, {A->rmap->rstart + i, 1}));
        },
        [&](Index i, Unpacker &in) { in(part.sparse[i]); });
  return part;
}

// It also takes what is left of the diagonal term, if that no longer lies on the diagonal. Null if it has no entries.
Owned<Mat> sparse_part(Mat B, Extract &part, const NewNumbers &numbers)
{
  std::vector<Index> columns;
  for (Index i = 0; i < part.rows.size(); ++i) {
    if (part.diagonal) part.sparse[i].push_back({part.rows.ids()[i], part.rows.ids()[i], (*part.diagonal)[i]});
    for (const SparseEntry &entry : part.sparse[i]) columns.push_back(entry.col);
  }
  const auto new_columns = numbers.of(std::move(columns));
  std::vector<SparseEntry> entries;
  for (Index i = 0; i < part.rows.size(); ++i) {
    std::map<Index, Scalar> row;
    for (const SparseEntry &entry : part.sparse[i])
      for (const Index col : new_columns.at(entry.col)) row[col] += entry.value;
    for (const auto &[col, value] : row) entries.push_back({B->rmap->rstart + i, col, value});
  }
  const Comm comm(comm_of(B));
  return comm.all(entries.empty()) ? Owned<Mat>() : sparse_matrix(comm, {B->rmap->rstart, B->rmap->n}, B->cmap->n, entries);
}

Problem chosen_problem(const Comm &comm, const Problem &whole, Extract &part, bool is_principal, bool has_left_its_processes)
{
  Problem problem{whole.format, std::move(part.targets), std::move(part.sources), false, whole.kernel};
  for (Points *points : {&problem.targets, &problem.sources})
    std::iota(points->ids.begin(), points->ids.end(), comm.offsets(points->size())[comm.mpi_rank()]);
  problem.one_set = comm.all(same_coordinates(problem.targets, problem.sources, whole.format.dim));
  const std::vector<Index> &targets = part.target_choice().ids(), &sources = part.source_choice().ids();
  const Index components = whole.kernel->traits.components;
  const bool whole_nodes = has_whole_nodes(comm, targets, components) && has_whole_nodes(comm, sources, components);
  keep_numbers(problem, {targets, sources, is_principal, whole_nodes, has_left_its_processes});
  return problem;
}

// Makes B the submatrix. Collective over B's processes.
void become_part(Mat A, Extract part, Mat B)
{
  const H2State &from = state_of(A);
  H2State &to = state_of(B);
  const Comm comm(comm_of(B));
  require(comm.all(B->rmap->n == part.rows.size() && B->cmap->n == part.cols.size()), Fault::wrong_size,
          "The submatrix to be reused does not have the sizes of the index sets");
  const NewNumbers numbers(comm, A->cmap->N, part.cols.ids());
  const bool is_principal = comm.all(part.rows.ids() == part.cols.ids()) && !numbers.has_repeats();

  MatValues values;
  values.problem = chosen_problem(comm, from.problem, part, is_principal, comm.size() != Comm(comm_of(A)).size());
  const Problem &problem = values.problem;
  values.kernel = problem.kernel == from.problem.kernel && !from.is_sum() ? from.kernel : problem.kernel;
  values.map = from.map, values.variance = from.sum_variance.value_or(from.variance);
  values.settings = from.settings, values.keep_definite = from.keep_definite, values.monitor = from.monitor;
  values.has_own_tolerance = from.has_own_tolerance;
  if (!from.map.empty()) {
    const Range coordinates{0, problem.format.dim};
    Problem given = problem;
    given.targets = splice(problem.targets, coordinates, part.given_targets.data(), coordinates, coordinates.size);
    given.sources = splice(problem.sources, coordinates, part.given_sources.data(), coordinates, coordinates.size);
    given.map_directions(inverse_map(from.map, coordinates.size));
    values.given = std::make_shared<const Problem>(std::move(given));
  }
  values.op = {.matrix = nullptr, .flipped = from.op.flipped, .factor = from.op.factor, .left = part.left, .right = part.right};
  values.applied = Applied::operations;
  if (is_principal) {
    values.nugget = from.nugget, values.nuggets = part.nuggets, values.op.diagonal = std::exchange(part.diagonal, {});
    values.declared = from.declared_of_problem(), values.structure = from.structure, values.definite_denied = from.definite_denied;
    if (A->nullsp != nullptr) values.declared.definite = values.structure.definite = false; // it held only beside that
  }
  values.problem.symmetry = symmetry_of_kernel(comm, values);
  Owned<Mat> sparse = sparse_part(B, part, numbers);

  const bool has_same_origin = to.op.matrix && to.origin.whole.lock() == from.op.matrix && to.origin.part.lock() == to.op.matrix;
  if (comm.all(has_same_origin && to.problem.targets.records == problem.targets.records &&
               to.problem.sources.records == problem.sources.records))
    values.op.matrix = to.op.matrix;
  set_tail(B, nullptr);
  static_cast<MatValues &>(to) = std::move(values);
  to.sparse = std::move(sparse);
  B->assembled = PETSC_TRUE;
  check(PetscObjectStateIncrease(object(B)));
  update(B);
  to.origin = {from.op.matrix, to.op.matrix};
}

Owned<Mat> empty_matrix(MPI_Comm comm)
{
  Owned<Mat> B;
  check(MatCreate(comm, B.out()));
  return B;
}

// Gives a new matrix its sizes first.
void make_part(Mat A, Extract part, Mat B)
{
  if (!has_any_type(B)) {
    check(
        MatSetSizes(B, static_cast<PetscInt>(part.rows.size()), static_cast<PetscInt>(part.cols.size()), PETSC_DETERMINE, PETSC_DETERMINE));
    check(MatSetBlockSizes(B, static_cast<PetscInt>(part.rows.block_size), static_cast<PetscInt>(part.cols.block_size)));
    check(MatSetType(B, MATH2));
    check(MatSetUp(B));
  }
  become_part(A, std::move(part), B);
}

Extract extract(Mat A, IS rows, IS cols, const Comm &comm)
{
  Chosen chosen_rows = chosen_by(rows, A, A->rmap, "Row", comm);
  return extract(A, std::move(chosen_rows), chosen_by(cols, A, A->cmap, "Column", comm));
}

PetscErrorCode MatCreateSubMatrix_H2(Mat A, IS rows, IS cols, MatReuse reuse, Mat *result)
{
  return guarded([&] {
    const bool reuses = reuse == MAT_REUSE_MATRIX;
    // With no kernel to compress, products with the whole matrix have to do.
    if (reuses ? !is_h2(*result) : !assembled_state(A).problem.kernel->traits.exact)
      return check(reuses ? MatSubMatrixVirtualUpdate(*result, A, rows, cols) : MatCreateSubMatrixVirtual(A, rows, cols, result));
    Owned<Mat> B = reuses ? reference_to<Mat>(*result) : empty_matrix(comm_of(A));
    make_part(A, extract(A, rows, cols, Comm(comm_of(A))), B);
    if (!reuses) *result = B.release();
  });
}

PetscErrorCode MatCreateSubMatrices_H2(Mat A, PetscInt count, const IS rows[], const IS cols[], MatReuse reuse, Mat *result[])
{
  return guarded([&] {
    const Comm comm(comm_of(A)), self(PETSC_COMM_SELF);
    std::vector<Extract> parts;
    for (Index k = 0, most = comm.max<Index>(count); k < most; ++k) {
      const Extract &part = parts.emplace_back(extract(A, k < count ? rows[k] : nullptr, k < count ? cols[k] : nullptr, self));
      state_of(A).problem.kernel->acquire(part.targets, part.sources); // for good: a process on its own cannot ask again
    }
    std::vector<Owned<Mat>> matrices;
    comm.together([&] {
      for (Index k = 0; k < count; ++k) {
        matrices.push_back(reuse == MAT_REUSE_MATRIX ? reference_to<Mat>((*result)[k]) : empty_matrix(PETSC_COMM_SELF));
        make_part(A, std::move(parts[k]), matrices.back());
      }
    });
    if (reuse == MAT_REUSE_MATRIX) return;
    check(PetscCalloc1(count + 1, result));
    for (Index k = 0; k < count; ++k) (*result)[k] = matrices[k].release();
  });
}

// Not collective. The block is a copy, which follows the matrix at each call.
PetscErrorCode MatGetDiagonalBlock_H2(Mat A, Mat *result)
{
  return guarded([&] {
    if (Comm(comm_of(A)).size() == 1) return void(*result = A);
    H2State &state = assembled_state(A);
    Owned<Mat> &block = state.diagonal_block;
    if (!block || state.state_of_block != object(A)->state) {
      if (!block || static_cast<Mat>(block)->rmap->n != A->rmap->n) block = empty_matrix(PETSC_COMM_SELF);
      const Comm self(comm_of(static_cast<Mat>(block)));
      state.state_of_block = -1;
      make_part(A, extract(A, chosen_locally(A->rmap, self), chosen_locally(A->cmap, self)), block);
      state.state_of_block = object(A)->state;
    }
    *result = block;
  });
}

// If a matrix owns up to diagonal blocks, PETSc's default is block Jacobi with ILU in them, which a MATH2 does not have; on one
// process it even recurses. Block Jacobi that is asked for takes the blocks all the same.
PetscErrorCode MatHasOperation_H2(Mat A, MatOperation operation, PetscBool *has)
{
  *has = operation != MATOP_GET_DIAGONAL_BLOCK && reinterpret_cast<void **>(A->ops)[operation] != nullptr ? PETSC_TRUE : PETSC_FALSE;
  return PETSC_SUCCESS;
}

} // namespace

void add_submatrices(Mat A)
{
  A->ops->createsubmatrix = MatCreateSubMatrix_H2;
  A->ops->createsubmatrices = MatCreateSubMatrices_H2;
  A->ops->getdiagonalblock = MatGetDiagonalBlock_H2;
  A->ops->hasoperation = MatHasOperation_H2;
}

} // namespace h2
