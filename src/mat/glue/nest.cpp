#include "mat/glue/nest.hpp"

#include "core/dense.hpp"
#include "core/random.hpp"
#include "mat/block_problem.hpp"
#include "mat/glue/foreign.hpp"
#include "mat/glue/state.hpp"

#include <petsc/private/matimpl.h>

namespace h2 {

namespace {

// The matrix behind one of MatCreateTranspose(), or null.
Mat transposed_by(Mat B)
{
  Mat inner = nullptr;
  if (has_type(B, "transpose")) check(MatTransposeGetMat(B, &inner));
  return inner;
}

bool is_sparse(Mat B)
{
  PetscBool match = PETSC_FALSE;
  check(PetscObjectBaseTypeCompareAny(object(B), &match, MATSEQAIJ, MATMPIAIJ, MATSEQBAIJ, MATMPIBAIJ, MATSEQSBAIJ, MATMPISBAIJ,
                                      MATCONSTANTDIAGONAL, "diagonal", ""));
  return match == PETSC_TRUE;
}

class NestReader {
public:
  explicit NestReader(Mat nest) : nest_(nest), comm_(comm_of(nest))
  {
    PetscInt columns = 0;
    Mat **given = nullptr;
    check(MatNestGetSubMats(nest, &count_, &columns, &given));
    require(count_ == columns, Fault::unsupported, "PCH2MG needs a MATNEST with as many rows of blocks as columns, but this one has ",
            count_, " x ", columns);
    for (Index place = 0; place < Index{count_} * count_; ++place) {
      Mat B = given[place / count_][place % count_];
      Owned<Mat> &block = blocks_.emplace_back();
      if (B == nullptr) continue;
      if (Mat inner = transposed_by(B)) check(MatTranspose(inner, MAT_INITIAL_MATRIX, block.out()));
      else block = reference_to(B);
      require(is_h2(block) || is_sparse(block), Fault::unsupported, name_of(place), " has the type ", object(block)->type_name,
              ", but PCH2MG needs a MATH2 or a sparse matrix. Compress it with MatCreateH2FromMat(), or use PCFIELDSPLIT");
      require(!is_h2(block) || assembled_state(block).problem.kernel->traits.exact, Fault::unsupported, name_of(place),
              " was loaded without its kernel, which PCH2MG needs. Set the kernel again, or use PCFIELDSPLIT");
    }
    index_sets_.resize(count_);
    std::vector<IS> of_columns(count_);
    check(MatNestGetISs(nest, index_sets_.data(), of_columns.data()));
    for (PetscInt g = 0; g < count_; ++g) {
      groups_.push_back({local_rows(index_sets_[g]), {}});
      require(comm_.all(groups_[g].rows == local_rows(of_columns[g])), Fault::unsupported,
              "PCH2MG needs a MATNEST whose rows and columns have the same index sets, but those of block ", g, " differ");
    }
  }

  const H2State &tightest() const
  {
    const H2State *best = nullptr;
    for (Index place = 0; place < length(blocks_); ++place)
      if (const H2State *state = h2_at(place);
          state != nullptr && (best == nullptr || state->settings.tolerance < best->settings.tolerance))
        best = state;
    if (best == nullptr) throw Error(Fault::unsupported, "PCH2MG needs a MATNEST with MATH2 blocks, and this one has none");
    return *best;
  }

  // It refers to the blocks.
  BlockArray kernels() const
  {
    BlockArray array{tightest().problem.format.dim, tightest().map, groups_, {}};
    std::vector<bool> has_points(count_);
    for (Index place = 0; place < length(blocks_); ++place) {
      auto &block = array.blocks.emplace_back();
      const H2State *state = h2_at(place);
      if (state == nullptr) continue;
      const Operator &op = state->op;
      const Problem &given = state->given_problem();
      require(given.format.dim == array.dim, Fault::unsupported, name_of(place), " has points of dimension ", given.format.dim,
              ", and another block of dimension ", array.dim);
      block.emplace(Addend{state->problem, state->map, op.flipped, op.factor, op.left, op.right});
      for (const auto &[g, points] : {std::pair(place / count_, op.flipped ? &given.sources : &given.targets),
                                      std::pair(place % count_, op.flipped ? &given.targets : &given.sources)}) {
        std::vector<Real> coordinates = splice(*points, {array.dim, points->stride - array.dim}, nullptr, {}, 0).records;
        require(!has_points[g] || are_the_same(coordinates, array.groups[g].coordinates), Fault::unsupported, name_of(place),
                " has other points than the rest of its row or column. PCH2MG needs one set of points for the targets of block row ", g,
                " and the sources of block column ", g);
        array.groups[g].coordinates = std::move(coordinates);
        has_points[g] = true;
      }
    }
    const Index bare = std::ranges::find(has_points, false) - has_points.begin();
    require(bare == count_, Fault::unsupported, "Row and column ", bare,
            " of the MATNEST have no MATH2, and so no points. Use PCFIELDSPLIT, ", "or MatH2SetTail() for polynomial constraints");
    return array;
  }

  // The nuggets of the diagonal blocks, if any has one.
  std::optional<std::vector<Scalar>> nuggets() const
  {
    std::optional<std::vector<Scalar>> all;
    for (Index g = 0; g < count_; ++g) {
      const H2State *state = h2_at(g * count_ + g);
      if (state == nullptr || !state->op.diagonal) continue;
      if (!all) all.emplace(nest_->rmap->n);
      for (Index k = 0; k < length(groups_[g].rows); ++k) (*all)[groups_[g].rows[k]] = (*state->op.diagonal)[k];
    }
    return all;
  }

  // What the kernels and those nuggets leave out, or null.
  Owned<Mat> sparse_part() const
  {
    Owned<Mat> sum;
    for (Index place = 0; place < length(blocks_); ++place) {
      const H2State *state = h2_at(place);
      Mat sparse = state != nullptr ? state->sparse : blocks_[place];
      const Index i = place / count_, j = place % count_;
      const auto add = [&](Mat term) {
        Owned<Mat> placed;
        check(MatMatMatMult(embedding(i, false), term, embedding(j, true), MAT_INITIAL_MATRIX, PETSC_DEFAULT, placed.out()));
        if (sum) check(MatAXPY(sum, 1, placed, DIFFERENT_NONZERO_PATTERN));
        else sum = std::move(placed);
      };
      if (sparse != nullptr) add(scaled_sparse(1, sparse));
      if (state == nullptr || !state->op.diagonal || i == j) continue;
      const Range rows{static_cast<Mat>(blocks_[place])->rmap->rstart, length(groups_[i].rows)};
      std::vector<SparseEntry> entries;
      for (const Index row : each(rows)) entries.push_back({row, row, (*state->op.diagonal)[row - rows.first]});
      add(sparse_matrix(comm_, rows, rows.size, entries));
    }
    return sum ? scaled_sparse(1, sum) : Owned<Mat>();
  }

  bool has_definite_diagonal_blocks() const
  {
    for (Index g = 0; g < count_; ++g)
      if (Mat B = blocks_[g * count_ + g]; B == nullptr || B->spd != PETSC_BOOL3_TRUE) return false;
    return true;
  }

private:
  std::string name_of(Index place) const { return text("Block (", place / count_, ", ", place % count_, ") of the MATNEST"); }

  const H2State *h2_at(Index place) const { return blocks_[place] && is_h2(blocks_[place]) ? &assembled_state(blocks_[place]) : nullptr; }

  std::vector<Index> local_rows(IS set) const
  {
    PetscInt size = 0;
    const PetscInt *indices = nullptr;
    check(ISGetLocalSize(set, &size));
    check(ISGetIndices(set, &indices));
    std::vector<Index> rows(indices, indices + size);
    check(ISRestoreIndices(set, &indices));
    for (Index &row : rows) row -= nest_->rmap->rstart;
    require(comm_.all(std::ranges::all_of(rows, [&](Index row) { return row >= 0 && row < nest_->rmap->n; })), Fault::unsupported,
            "PCH2MG needs a MATNEST whose index sets keep each row on its process");
    return rows;
  }

  bool are_the_same(const std::vector<Real> &a, const std::vector<Real> &b) const
  {
    constexpr Real rounding = 1e-10; // of the inverse map in a loaded matrix
    Real size = 0, gap = 0;
    for (Index k = 0; k < length(a); ++k) size = std::max(size, std::abs(a[k])), gap = std::max(gap, std::abs(a[k] - b[k]));
    return comm_.max(gap) <= rounding * comm_.max(size);
  }

  // The 0-1 matrix that puts a group's unknowns into the whole, or its transpose.
  Owned<Mat> embedding(Index g, bool transposed) const
  {
    const std::vector<Index> &rows = groups_[g].rows;
    const Range own{comm_.offsets(length(rows))[comm_.mpi_rank()], length(rows)};
    std::vector<SparseEntry> entries;
    for (const Index k : each(own)) entries.push_back({k, nest_->rmap->rstart + rows[k - own.first], 1});
    Owned<Mat> restriction = sparse_matrix(comm_, own, nest_->rmap->n, entries), result;
    if (transposed) return restriction;
    check(MatTranspose(restriction, MAT_INITIAL_MATRIX, result.out()));
    return result;
  }

  Mat nest_;
  Comm comm_;
  PetscInt count_ = 0;
  std::vector<Owned<Mat>> blocks_; // row after row
  std::vector<IS> index_sets_;
  std::vector<UnknownGroup> groups_;
};

// Newer versions of PETSc let a transposed block be scaled and shifted, and have no public way to ask.
void require_same_products(Mat nest, Mat A, Real accuracy)
{
  const Comm comm(comm_of(A));
  Matrix x(1, A->rmap->n), y = Matrix::zeros(1, x.cols());
  for (Index i = 0; i < x.cols(); ++i) x(0, i) = random_normal(hash(A->rmap->rstart + i));
  add_product(nest, false, x, y);
  const Real size = comm.sum(squared_norm(y));
  scale(-1, y);
  add_product(A, false, x, y);
  require(comm.sum(squared_norm(y)) <= accuracy * size, Fault::unsupported,
          "The MATNEST's product is not that of its blocks' kernels. If a callback has changed, assemble its block again; if a block of "
          "MatCreateTranspose() was scaled or shifted, make it with MatTranspose()");
}

} // namespace

Owned<Mat> compress_nest(Mat nest)
{
  const NestReader reader(nest);
  const BlockArray array = reader.kernels();
  const H2State &tightest = reader.tightest();
  const Real accuracy = 100 * tightest.settings.tolerance; // with which two compressions of one block agree

  Owned<Mat> A = empty_stand_in(nest, 1, 1);
  check(MatSetUp(A));
  H2State &state = state_of(A);
  state.problem = problem_of_blocks(array, {nest->rmap->rstart, nest->rmap->n});
  state.kernel = state.problem.kernel;
  state.settings = tightest.settings;
  state.monitor = tightest.monitor;
  state.op.diagonal = reader.nuggets();
  state.sparse = reader.sparse_part();
  state.applied = Applied::operations;

  Structure &structure = state.structure = declared_by(nest);
  structure.hermitian = structure.hermitian || acts_symmetric(nest, true, accuracy);
  structure.symmetric = is_complex ? structure.symmetric || acts_symmetric(nest, false, accuracy) : structure.hermitian;
  structure.definite =
      structure.definite || (structure.hermitian && nest->spd != PETSC_BOOL3_FALSE && reader.has_definite_diagonal_blocks());
  if (!state.sparse) state.declared = structure; // or else the kernels alone may lack it
  assemble(A);
  static_cast<Mat>(A)->assembled = PETSC_TRUE;
  require_same_products(nest, A, accuracy);
  return A;
}

std::pair<PetscObjectId, PetscObjectState> version_of(Mat A)
{
  PetscObjectState state = object(A)->state;
  PetscInt rows = 0, cols = 0;
  Mat **blocks = nullptr;
  if (has_type(A, MATNEST)) check(MatNestGetSubMats(A, &rows, &cols, &blocks));
  for (PetscInt i = 0; i < rows; ++i)
    for (PetscInt j = 0; j < cols; ++j)
      if (Mat block = blocks[i][j]) state += version_of(block).second;
  if (Mat inner = transposed_by(A)) state += version_of(inner).second;
  return {object(A)->id, state};
}

} // namespace h2
