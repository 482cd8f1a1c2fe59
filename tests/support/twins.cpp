#include "support/twins.hpp"

namespace support {

Held<Mat> dense_matrix(PetscInt rows, PetscInt cols, const std::function<Scalar(PetscInt, PetscInt)> &entry, MPI_Comm comm)
{
  Held<Mat> B;
  PetscInt m = 0;
  Scalar *values = nullptr;
  ok(MatCreateDense(comm, PETSC_DECIDE, PETSC_DECIDE, rows, cols, nullptr, B.out()));
  ok(MatGetLocalSize(B, &m, nullptr));
  ok(MatDenseGetArray(B, &values));
  for (PetscInt j = 0, first = first_row(B); j < cols; ++j)
    for (PetscInt i = 0; i < m; ++i) values[i + j * m] = entry(first + i, j);
  ok(MatDenseRestoreArray(B, &values));
  ok(assemble(B));
  return B;
}

PetscInt first_row(Mat A)
{
  PetscInt first = 0;
  ok(MatGetOwnershipRange(A, &first, nullptr));
  return first;
}

PetscInt first_column(Mat A)
{
  PetscInt first = 0;
  ok(MatGetOwnershipRangeColumn(A, &first, nullptr));
  return first;
}

Real product_error(Mat A, Mat truth)
{
  PetscInt rows = 0, cols = 0;
  ok(MatGetSize(truth, &rows, &cols));
  const Values x = Random(1).values(cols), y = Random(2).values(rows);
  const Real plain = relative_distance(times(A, x), times(truth, x));
  const Real transposed = relative_distance(transpose_times(A, y), transpose_times(truth, y));
  return std::isnan(transposed) ? transposed : std::max(plain, transposed);
}

PetscInt iterations_against(Mat truth, const Solver &solver, Real largest_residual)
{
  PetscInt n = 0;
  ok(MatGetSize(truth, &n, nullptr));
  const Values b = Random(1).values(n);
  const Solution solution = solver.solve(b);
  EXPECT_LT(relative_distance(times(truth, solution.x), b), largest_residual) << converged(solution).message();
  EXPECT_TRUE(solution.levels > 1 || n < 500) << "The problem was solved on one level";
  return solution.iterations;
}

} // namespace support
