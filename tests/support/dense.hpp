// Small dense matrices that every process holds whole: the truth that tests compare with.
#pragma once

#include "support/petsc.hpp"

namespace support {

struct Dense {
  PetscInt rows = 0, cols = 0;
  Values values; // column after column

  Dense(PetscInt m, PetscInt n) : rows(m), cols(n), values(m * n) {}
  Dense(PetscInt m, const std::vector<Values> &columns);

  Scalar &operator()(PetscInt i, PetscInt j) { return values[i + j * rows]; }
  Scalar operator()(PetscInt i, PetscInt j) const { return values[i + j * rows]; }
  Values column(PetscInt j) const { return {values.begin() + j * rows, values.begin() + (j + 1) * rows}; }
  Values diagonal() const;

  template <class Change>
  Dense &for_each(Change &&change)
  {
    for (PetscInt j = 0; j < cols; ++j)
      for (PetscInt i = 0; i < rows; ++i) change(i, j, (*this)(i, j));
    return *this;
  }
};

std::vector<Values> unit_vectors(PetscInt n);
Dense identity(PetscInt n);
Dense transpose(const Dense &A);
Dense adjoint(const Dense &A);
Dense operator*(const Dense &A, const Dense &B);
Values operator*(const Dense &A, const Values &x);
Real relative_distance(const Dense &found, const Dense &expected);

// For a Hermitian matrix, by Cholesky. The logarithm is NaN unless the matrix is positive definite.
Real log_determinant(Dense A);
bool is_definite(const Dense &A);
Dense solve_definite(Dense A, Dense B);

// Any Mat, by its products with the columns of the identity.
Dense dense_of(Mat A);

// The entries of a MATDENSE.
Dense entries_of(Mat X);

// A preconditioner, by PCMatApply().
Dense dense_of(PC pc);

} // namespace support
