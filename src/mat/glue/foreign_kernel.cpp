#include "mat/glue/foreign_kernel.hpp"

#include "sys/memory.hpp"

#include "core/arena.hpp"

#include <petsc/private/matimpl.h>

namespace h2 {

namespace {

// Also true of the types derived from them.
template <class... Names>
bool has_base_type(Mat B, Names... names)
{
  PetscBool match = PETSC_FALSE;
  check(PetscObjectBaseTypeCompareAny(object(B), &match, names..., ""));
  return match == PETSC_TRUE;
}

// A dense matrix in a sparse format, which is what MatLoad() makes by default, passes.
void require_mostly_filled(Mat B)
{
  if (!has_base_type(B, MATSEQAIJ, MATMPIAIJ, MATSEQBAIJ, MATMPIBAIJ, MATSEQSELL, MATMPISELL)) return;
  MatInfo info{};
  check(MatGetInfo(B, MAT_GLOBAL_SUM, &info));
  const Real entries = static_cast<Real>(B->rmap->N) * static_cast<Real>(B->cmap->N);
  require(info.nz_used >= entries / 4, Fault::unsupported, "The matrix is sparse: it stores ", 100 * info.nz_used / entries,
          "% of its entries, and MATH2 and PCH2MG are for dense ones. Use -pc_type gamg, icc or lu. If it does come from a kernel, ",
          "MatConvert() it to MATDENSE, or load it with -mat_type dense");
}

Matrix copy_local_rows(const Comm &comm, Mat B)
{
  if (has_base_type(B, MATSEQSBAIJ, MATMPISBAIJ)) { // whose rows are only half there
    Owned<Mat> whole;
    check(MatConvert(B, MATAIJ, MAT_INITIAL_MATRIX, whole.out()));
    return copy_local_rows(comm, whole);
  }
  require(B->ops->getrow != nullptr, Fault::unsupported, "A matrix of type ", object(B)->type_name,
          " cannot give its entries. Create a MATH2 with MatCreateH2FromKernel(), or a dense matrix with MatComputeOperator()");
  require_mostly_filled(B);
  const Real bytes = static_cast<Real>(B->rmap->n) * static_cast<Real>(B->cmap->N) * sizeof(Scalar);
  require(comm.max(bytes) <= automatic_memory_limit(comm), Fault::memory, "A matrix of type ", object(B)->type_name,
          " gives only whole rows, and a copy of them does not fit in memory. Give its kernel to MatCreateH2FromKernel()");
  Matrix rows;
  comm.together([&] {
    rows = Matrix::zeros(B->rmap->n, B->cmap->N);
    for (PetscInt row = B->rmap->rstart; row < B->rmap->rend; ++row) {
      PetscInt count = 0;
      const PetscInt *cols = nullptr;
      const PetscScalar *values = nullptr;
      check(MatGetRow(B, row, &count, &cols, &values));
      for (PetscInt k = 0; k < count; ++k) rows(row - B->rmap->rstart, cols[k]) = values[k];
      check(MatRestoreRow(B, row, &count, &cols, &values));
    }
  });
  return rows;
}

void require_finite_entries(const DenseRows &B)
{
  B.comm.together([&] {
    for (Index j = 0; j < B.values.cols && B.values.rows > 0; ++j) {
      const Scalar *column = B.values.column(j);
      if (const Index i = std::find_if_not(column, column + B.values.rows, is_finite) - column; i < B.values.rows)
        throw Error(Fault::not_finite, text("The matrix's entry in row ", B.local().first + i, " and column ", j, " is not finite"));
    }
  });
}

} // namespace

ForeignKernel::ForeignKernel(Mat B)
    : Kernel({.reads_records = false, .distributed = true}), B_(reference_to<Mat>(B)), rows_{Comm(comm_of(B)), {}, {}}
{
  require(B->assembled && B->factortype == MAT_FACTOR_NONE, Fault::wrong_state, "The source matrix must be assembled, and not factored");
  rows_.offsets = rows_.comm.offsets(B->rmap->n);
  if (has_base_type(B, MATSEQDENSE, MATMPIDENSE)) rows_.values = ReadDense(B).view();
  else copy_ = copy_local_rows(rows_.comm, B), rows_.values = copy_;
  require_finite_entries(rows_);
  check(PetscObjectStateGet(object(B), &state_));
}

std::string ForeignKernel::name() const
{
  return text("entries of a matrix of type ", object(B_)->type_name);
}

void ForeignKernel::require_unchanged() const
{
  // MatDensePlaceArray() changes the entries and not the state.
  const bool moved = copy_.data() != rows_.values.data && object(B_)->state == state_ && ReadDense(B_).view().data != rows_.values.data;
  require(object(B_)->state == state_ && !moved, Fault::wrong_state,
          "The source matrix has changed since MatCreateH2FromMat(). Create the MATH2 again, or change a duplicate of the source");
}

void ForeignKernel::acquire(PointsView rows, PointsView cols) const
{
  rows_.comm.together([&] { require_unchanged(); });
  cache_.acquire(rows_, rows, cols);
}

void ForeignKernel::fill(PointsView rows, PointsView cols, View block) const
{
  require_unchanged();
  cache_.fill(rows_, rows, cols, block);
}

} // namespace h2
