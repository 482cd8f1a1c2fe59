// A PETSc matrix of plain entries, as the source or the truth of a compressed one. All are collective.
#pragma once

#include "support/checks.hpp"

namespace support {

Held<Mat> dense_matrix(PetscInt rows, PetscInt cols, const std::function<Scalar(PetscInt, PetscInt)> &entry,
                       MPI_Comm comm = PETSC_COMM_WORLD);

// This process's first.
PetscInt first_row(Mat A);
PetscInt first_column(Mat A);

// The larger of the relative differences in a product and in a transposed product.
Real product_error(Mat A, Mat truth);

// Solves for a random b, expects that residual against `truth`, and a cycle of two levels or more if
// `truth` is large enough for one. Gives the iterations.
PetscInt iterations_against(Mat truth, const Solver &solver, Real largest_residual = 1e-7);

} // namespace support
