#include "support/dense.hpp"

#include <petscblaslapack.h>

#include <cmath>
#include <stdexcept>

namespace support {

namespace {

bool factor(Dense &A)
{
  auto n = static_cast<PetscBLASInt>(A.rows);
  PetscBLASInt info = 0;
  if (n > 0) LAPACKpotrf_("L", &n, A.values.data(), &n, &info);
  return info == 0;
}

} // namespace

Dense::Dense(PetscInt m, const std::vector<Values> &columns) : rows(m), cols(static_cast<PetscInt>(columns.size()))
{
  for (const Values &column : columns) values.insert(values.end(), column.begin(), column.end());
}

Values Dense::diagonal() const
{
  Values d;
  for (PetscInt i = 0; i < rows; ++i) d.push_back((*this)(i, i));
  return d;
}

std::vector<Values> unit_vectors(PetscInt n)
{
  std::vector<Values> columns(n, Values(n));
  for (PetscInt j = 0; j < n; ++j) columns[j][j] = 1;
  return columns;
}

Dense identity(PetscInt n)
{
  return {n, unit_vectors(n)};
}

Dense transpose(const Dense &A)
{
  return Dense(A.cols, A.rows).for_each([&](PetscInt i, PetscInt j, Scalar &entry) { entry = A(j, i); });
}

Dense adjoint(const Dense &A)
{
  return transpose(A).for_each([](PetscInt, PetscInt, Scalar &entry) { entry = PetscConj(entry); });
}

Dense operator*(const Dense &A, const Dense &B)
{
  if (A.cols != B.rows) throw std::length_error("The factors' sizes disagree");
  Dense C(A.rows, B.cols);
  const auto m = static_cast<PetscBLASInt>(A.rows), n = static_cast<PetscBLASInt>(B.cols), k = static_cast<PetscBLASInt>(A.cols);
  const Scalar one = 1;
  if (m > 0 && n > 0 && k > 0) BLASgemm_("N", "N", &m, &n, &k, &one, A.values.data(), &m, B.values.data(), &k, &one, C.values.data(), &m);
  return C;
}

Values operator*(const Dense &A, const Values &x)
{
  Values y(A.rows);
  for (PetscInt j = 0; j < A.cols; ++j)
    for (PetscInt i = 0; i < A.rows; ++i) y[i] += A(i, j) * x[j];
  return y;
}

Real relative_distance(const Dense &found, const Dense &expected)
{
  return found.rows == expected.rows ? relative_distance(found.values, expected.values) : INFINITY;
}

Real log_determinant(Dense A)
{
  if (!factor(A)) return NAN;
  Real sum = 0;
  for (const Scalar pivot : A.diagonal()) sum += 2 * std::log(PetscRealPart(pivot));
  return sum;
}

bool is_definite(const Dense &A)
{
  return !std::isnan(log_determinant(A));
}

Dense solve_definite(Dense A, Dense B)
{
  if (!factor(A)) throw std::domain_error("The matrix is not positive definite");
  PetscBLASInt n = static_cast<PetscBLASInt>(A.rows), count = static_cast<PetscBLASInt>(B.cols), info = 0;
  if (n > 0) LAPACKpotrs_("L", &n, &count, A.values.data(), &n, B.values.data(), &n, &info);
  return B;
}

Dense dense_of(Mat A)
{
  PetscInt m = 0, n = 0;
  ok(MatGetSize(A, &m, &n));
  std::vector<Values> columns = unit_vectors(n);
  for (Values &column : columns) column = times(A, column);
  return {m, columns};
}

Dense entries_of(Mat X)
{
  PetscInt m = 0;
  ok(MatGetSize(X, &m, nullptr));
  return {m, gather_columns(X)};
}

Dense dense_of(PC pc)
{
  Mat A = nullptr;
  PetscInt n = 0;
  ok(PCGetOperators(pc, nullptr, &A));
  ok(MatGetSize(A, &n, nullptr));
  const Held<Mat> B = dense_block(row_vector(A), unit_vectors(n));
  Held<Mat> X;
  ok(MatDuplicate(B, MAT_DO_NOT_COPY_VALUES, X.out()));
  ok(PCMatApply(pc, B, X));
  return entries_of(X);
}

} // namespace support
