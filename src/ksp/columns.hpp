// Blocks of vectors for KSPH2CG, and their columns as PETSc's vectors.
#pragma once

#include "sys/petsc.hpp"

#include <petsc/private/kspimpl.h>

#include <vector>

namespace h2::cg {

// The local rows of a block of vectors, column-major.
template <class Value>
struct Columns {
  Value *data = nullptr;
  PetscInt stride = 0;

  Value *operator[](size_t column) const { return data + column * stride; }
};

// A work block, and a dense Mat over its leading columns.
class Block {
public:
  Block() = default;
  Block(const Block &) = delete;
  Block(Block &&) = delete;
  Block &operator=(const Block &) = delete;
  Block &operator=(Block &&) = delete;
  ~Block() { (void)MatDestroy(&mat_); }

  // Keeps the values of the columns that remain. Collective.
  PetscErrorCode set_width(Mat A, size_t width)
  {
    PetscInt global_rows = 0;

    PetscFunctionBegin;
    PetscCall(MatDestroy(&mat_));
    PetscCall(MatGetLocalSize(A, &rows_, nullptr));
    PetscCall(MatGetSize(A, &global_rows, nullptr));
    PetscCallCXX(values_.resize(width * rows_));
    PetscCall(MatCreateDense(PetscObjectComm((PetscObject)A), rows_, PETSC_DECIDE, global_rows, static_cast<PetscInt>(width),
                             values_.data(), &mat_));
    PetscCall(MatSetOption(mat_, MAT_NO_OFF_PROC_ENTRIES, PETSC_TRUE));
    PetscCall(MatAssemblyBegin(mat_, MAT_FINAL_ASSEMBLY));
    PetscCall(MatAssemblyEnd(mat_, MAT_FINAL_ASSEMBLY));
    PetscFunctionReturn(PETSC_SUCCESS);
  }

  void conjugate()
  {
    for (PetscScalar &value : values_) value = PetscConj(value);
  }

  Mat &mat() { return mat_; }
  PetscScalar *operator[](size_t column) { return values_.data() + column * rows_; }

private:
  std::vector<PetscScalar> values_;
  PetscInt rows_ = 0;
  Mat mat_ = nullptr;
};

// The null space may be null. Collective.
inline PetscErrorCode remove_from_columns(MatNullSpace null_space, Mat block)
{
  PetscInt width = 0;

  PetscFunctionBegin;
  PetscCall(MatGetSize(block, nullptr, &width));
  for (PetscInt j = 0; null_space != nullptr && j < width; j++) {
    Vec column = nullptr;
    PetscCall(MatDenseGetColumnVec(block, j, &column));
    PetscCall(MatNullSpaceRemove(null_space, column));
    PetscCall(MatDenseRestoreColumnVec(block, j, &column));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

// From PETSc 3.26 on, a KSP holds the block of right-hand sides, and the default convergence test prefers it to the vector.
Mat exchange_block_of_rhs([[maybe_unused]] auto &ksp, Mat block)
{
  if constexpr (requires { ksp.mat_rhs; }) return std::exchange(ksp.mat_rhs, block);
  else return block;
}

// Monitors and convergence tests read the KSP's right-hand side and solution, which KSPMatSolve() does not set.
// For its lifetime, this puts vectors over the arrays of a chosen column in their place.
class ColumnInView {
public:
  explicit ColumnInView(KSP ksp)
      : ksp_(ksp), users_b_(ksp->vec_rhs), users_x_(ksp->vec_sol), users_block_(exchange_block_of_rhs(*ksp, nullptr))
  {
  }
  ColumnInView(const ColumnInView &) = delete;
  ColumnInView &operator=(const ColumnInView &) = delete;
  ~ColumnInView()
  {
    ksp_->vec_rhs = users_b_;
    ksp_->vec_sol = users_x_;
    exchange_block_of_rhs(*ksp_, users_block_);
  }

  // Collective.
  PetscErrorCode show(const PetscScalar *b, const PetscScalar *x)
  {
    PetscFunctionBegin;
    PetscCall(place(b, b_));
    PetscCall(place(x, x_));
    ksp_->vec_rhs = b_;
    ksp_->vec_sol = x_;
    if (users_x_ != nullptr) PetscCall(PetscObjectStateIncrease(object(users_x_))); // a callback that holds it must not see cached norms
    PetscFunctionReturn(PETSC_SUCCESS);
  }

private:
  PetscErrorCode place(const PetscScalar *values, Owned<Vec> &vec) const
  {
    Mat A = nullptr;
    PetscLayout rows = nullptr;

    PetscFunctionBegin;
    if (vec == nullptr) {
      PetscCall(KSPGetOperators(ksp_, &A, nullptr));
      PetscCall(MatGetLayouts(A, &rows, nullptr));
      if (rows->size == 1) PetscCall(VecCreateSeqWithArray(comm_of(ksp_), rows->bs, rows->n, nullptr, vec.out()));
      else PetscCall(VecCreateMPIWithArray(comm_of(ksp_), rows->bs, rows->n, rows->N, nullptr, vec.out()));
    } else PetscCall(VecResetArray(vec));
    PetscCall(VecPlaceArray(vec, values));
    PetscFunctionReturn(PETSC_SUCCESS);
  }

  KSP ksp_;
  Vec users_b_;
  Vec users_x_;
  Mat users_block_;
  Owned<Vec> b_;
  Owned<Vec> x_;
};

} // namespace h2::cg
