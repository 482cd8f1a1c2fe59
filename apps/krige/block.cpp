#include "block.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "parallel.hpp"

namespace kriging {
namespace {

double real_part(PetscScalar value)
{
  return PetscRealPart(value);
}

OwnedMat to_dense(const Block &block)
{
  OwnedMat dense;
  PetscScalar *entries = nullptr;
  check(MatCreateDense(PETSC_COMM_WORLD, static_cast<PetscInt>(block.rows), PETSC_DECIDE, PETSC_DETERMINE,
                       static_cast<PetscInt>(block.columns), nullptr, dense.out()));
  check(MatDenseGetArrayWrite(dense, &entries));
  std::copy(block.entries.begin(), block.entries.end(), entries);
  check(MatDenseRestoreArrayWrite(dense, &entries));
  check(MatAssemblyBegin(dense, MAT_FINAL_ASSEMBLY));
  check(MatAssemblyEnd(dense, MAT_FINAL_ASSEMBLY));
  return dense;
}

Block from_dense(Mat dense)
{
  PetscInt rows = 0;
  PetscInt columns = 0;
  PetscInt stride = 0;
  const PetscScalar *entries = nullptr;
  check(MatGetLocalSize(dense, &rows, nullptr));
  check(MatGetSize(dense, nullptr, &columns));
  check(MatDenseGetLDA(dense, &stride));
  Block block(rows, columns);
  check(MatDenseGetArrayRead(dense, &entries));
  for (std::size_t j = 0; j < block.columns; ++j)
    for (std::size_t i = 0; i < block.rows; ++i) block(i, j) = real_part(entries[j * stride + i]);
  check(MatDenseRestoreArrayRead(dense, &entries));
  return block;
}

} // namespace

std::optional<Cholesky> Cholesky::of(const Block &matrix, std::size_t size)
{
  Cholesky result;
  Block &L = result.factor_ = Block(size, size);
  for (std::size_t j = 0; j < size; ++j) {
    for (std::size_t i = j; i < size; ++i) {
      double rest = matrix(i, j);
      for (std::size_t k = 0; k < j; ++k) rest -= L(i, k) * L(j, k);
      if (i == j && !(rest > 1e-11 * std::abs(matrix(j, j)))) return std::nullopt;
      L(i, j) = i == j ? std::sqrt(rest) : rest / L(j, j);
    }
  }
  return result;
}

std::vector<double> Cholesky::solve(std::span<const double> b) const
{
  const Block &L = factor_;
  std::vector<double> x(L.rows);
  for (std::size_t i = 0; i < x.size(); ++i) {
    x[i] = b[i];
    for (std::size_t k = 0; k < i; ++k) x[i] -= L(i, k) * x[k];
    x[i] /= L(i, i);
  }
  for (std::size_t i = x.size(); i-- > 0;) {
    for (std::size_t k = i + 1; k < x.size(); ++k) x[i] -= L(k, i) * x[k];
    x[i] /= L(i, i);
  }
  return x;
}

double dot(std::span<const double> a, std::span<const double> b)
{
  return std::inner_product(a.begin(), a.end(), b.begin(), 0.0);
}

Block inner_products(const Block &X, const Block &Y)
{
  Block products(X.columns, Y.columns);
  for (std::size_t j = 0; j < Y.columns; ++j)
    for (std::size_t i = 0; i < X.columns; ++i) products(i, j) = dot(X.column(i), Y.column(j));
  add_up(products.entries);
  return products;
}

Block multiply(Mat A, const Block &X)
{
  OwnedMat product;
  check(MatMatMult(A, to_dense(X), MAT_INITIAL_MATRIX, PETSC_DEFAULT, product.out()));
  return from_dense(product);
}

Block solve(KSP ksp, const Block &B)
{
  const OwnedMat X = to_dense(Block(B.rows, B.columns));
  check(KSPMatSolve(ksp, to_dense(B), X));
  return from_dense(X);
}

OwnedVec to_vec(std::span<const double> entries)
{
  OwnedVec v;
  PetscScalar *array = nullptr;
  check(VecCreate(PETSC_COMM_WORLD, v.out()));
  check(VecSetSizes(v, static_cast<PetscInt>(entries.size()), PETSC_DETERMINE));
  check(VecSetType(v, VECSTANDARD));
  check(VecGetArrayWrite(v, &array));
  std::copy(entries.begin(), entries.end(), array);
  check(VecRestoreArrayWrite(v, &array));
  return v;
}

std::vector<double> from_vec(Vec v)
{
  PetscInt size = 0;
  const PetscScalar *array = nullptr;
  check(VecGetLocalSize(v, &size));
  std::vector<double> entries(size);
  check(VecGetArrayRead(v, &array));
  std::transform(array, array + size, entries.begin(), real_part);
  check(VecRestoreArrayRead(v, &array));
  return entries;
}

} // namespace kriging
