// What the tests of foreign and of saved matrices share: seeded points, dense truth, and solves.
#pragma once

#include <gtest/gtest.h>
#include <petsch2.h>

#include <cmath>
#include <functional>
#include <memory>
#include <stdexcept>
#include <string>
#include <vector>

namespace support {

inline void ok(PetscErrorCode code, int line = __builtin_LINE())
{
  if (code != 0) throw std::runtime_error("PETSc error " + std::to_string(code) + " in line " + std::to_string(line));
}

template <class T, PetscErrorCode (*destroy)(T *)>
class Handle {
public:
  Handle() = default;
  Handle(Handle &&other) noexcept { std::swap(value_, other.value_); }
  ~Handle() { (void)destroy(&value_); }

  operator T() const { return value_; }
  T *out() { return &value_; }

private:
  T value_ = nullptr;
};
using Matrix = Handle<Mat, MatDestroy>;
using Vector = Handle<Vec, VecDestroy>;
using Solver = Handle<KSP, KSPDestroy>;

// Sets options for its scope.
struct Options {
  explicit Options(const std::string &text) { ok(PetscOptionsInsertString(nullptr, text.c_str())); }
  Options(const Options &) = delete;
  ~Options() { (void)PetscOptionsClear(nullptr); }
};

// In [0, 1), and the same on every machine.
inline double uniform(std::uint64_t counter)
{
  for (int round = 0; round < 3; ++round) counter = (counter + 1) * 0x9e3779b97f4a7c15U, counter ^= counter >> 31U;
  return static_cast<double>(counter >> 11U) * 0x1p-53;
}

// Every process knows all the points.
struct Cloud {
  PetscInt dim;
  std::vector<PetscReal> values;

  Cloud(PetscInt count, PetscInt dimension, std::uint64_t seed = 0) : dim(dimension), values(count * dimension)
  {
    for (std::size_t i = 0; i < values.size(); ++i) values[i] = uniform((seed << 32U) + i);
  }

  PetscInt size() const { return static_cast<PetscInt>(values.size()) / dim; }
  const PetscReal *from(PetscInt i) const { return values.data() + std::int64_t{i} * dim; }
  double distance(PetscInt i, const Cloud &other, PetscInt j) const
  {
    double sum = 0;
    for (PetscInt k = 0; k < dim; ++k) sum += (from(i)[k] - other.from(j)[k]) * (from(i)[k] - other.from(j)[k]);
    return std::sqrt(sum);
  }
  double distance(PetscInt i, PetscInt j) const { return distance(i, *this, j); }
};

using Entries = std::function<PetscScalar(PetscInt, PetscInt)>;

inline void assemble(Mat A)
{
  ok(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  ok(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
}

inline PetscInt first_row(Mat A)
{
  PetscInt first = 0;
  ok(MatGetOwnershipRange(A, &first, nullptr));
  return first;
}

inline PetscInt first_column(Mat A)
{
  PetscInt first = 0;
  ok(MatGetOwnershipRangeColumn(A, &first, nullptr));
  return first;
}

inline Matrix dense(PetscInt rows, PetscInt cols, const Entries &entry, MPI_Comm comm = PETSC_COMM_WORLD)
{
  Matrix B;
  ok(MatCreateDense(comm, PETSC_DECIDE, PETSC_DECIDE, rows, cols, nullptr, B.out()));
  PetscInt m = 0;
  PetscScalar *values = nullptr;
  ok(MatGetLocalSize(B, &m, nullptr));
  ok(MatDenseGetArray(B, &values));
  for (PetscInt j = 0, first = first_row(B); j < cols; ++j)
    for (PetscInt i = 0; i < m; ++i) values[i + j * m] = entry(first + i, j);
  ok(MatDenseRestoreArray(B, &values));
  assemble(B);
  return B;
}

// With the layout of A's columns, or of its rows, and entries in [offset, offset + 1).
inline Vector random_vector(Mat A, bool of_rows = false, double offset = -0.5)
{
  Vector x;
  ok(MatCreateVecs(A, of_rows ? nullptr : x.out(), of_rows ? x.out() : nullptr));
  PetscInt first = 0, end = 0;
  ok(VecGetOwnershipRange(x, &first, &end));
  for (PetscInt i = first; i < end; ++i) ok(VecSetValue(x, i, offset + uniform(1000000 + i), INSERT_VALUES));
  ok(VecAssemblyBegin(x));
  ok(VecAssemblyEnd(x));
  return x;
}

// Overwrites `found`.
inline double relative_difference(Vec found, Vec truth)
{
  PetscReal difference = 0, size = 0;
  ok(VecAXPY(found, -1, truth));
  ok(VecNorm(found, NORM_2, &difference));
  ok(VecNorm(truth, NORM_2, &size));
  return difference == 0 ? 0 : difference / size;
}

// The larger of the relative differences in a product and in a transposed product.
inline double product_error(Mat A, Mat truth)
{
  double error = 0;
  for (const bool transposed : {false, true}) {
    const Vector x = random_vector(truth, transposed), y = random_vector(truth, !transposed), z = random_vector(truth, !transposed);
    ok((transposed ? MatMultTranspose : MatMult)(A, x, y));
    ok((transposed ? MatMultTranspose : MatMult)(truth, x, z));
    const double difference = relative_difference(y, z);
    if (!(difference <= error)) error = difference;
  }
  return error;
}

inline Solver make_solver(Mat A, KSPType type)
{
  Solver ksp;
  PC pc = nullptr;
  ok(PetscH2InitializePackage());
  ok(KSPCreate(PetscObjectComm(reinterpret_cast<PetscObject>(A)), ksp.out()));
  ok(KSPSetOperators(ksp, A, A));
  ok(KSPSetType(ksp, type));
  ok(KSPSetNormType(ksp, KSP_NORM_UNPRECONDITIONED));
  ok(KSPSetTolerances(ksp, 1e-8, 0, PETSC_DEFAULT, 200));
  ok(KSPGetPC(ksp, &pc));
  ok(PCSetType(pc, PCH2MG));
  ok(KSPSetFromOptions(ksp));
  return ksp;
}

// Checks the residual against `truth`, and returns the number of iterations.
inline PetscInt solve(KSP ksp, Mat truth, double largest_residual = 1e-7)
{
  const Vector b = random_vector(truth), x = random_vector(truth), y = random_vector(truth);
  ok(KSPSolve(ksp, b, x));
  ok(MatMult(truth, x, y));
  EXPECT_LT(relative_difference(y, b), largest_residual);
  PetscInt iterations = 0;
  ok(KSPGetIterationNumber(ksp, &iterations));
  return iterations;
}

// The call must fail with this code, and with a message that holds these words.
inline testing::AssertionResult fails(const std::function<PetscErrorCode()> &call, PetscErrorCode expected, const std::string &words)
{
  std::string message;
  const auto keep = [](MPI_Comm, int, const char *, const char *, PetscErrorCode code, PetscErrorType type, const char *text, void *kept) {
    if (type == PETSC_ERROR_INITIAL) *static_cast<std::string *>(kept) += text;
    return code;
  };
  ok(PetscPushErrorHandler(keep, &message));
  const PetscErrorCode code = call();
  ok(PetscPopErrorHandler());
  if (code == expected && message.find(words) != std::string::npos) return testing::AssertionSuccess();
  return testing::AssertionFailure() << "code " << code << ", message: " << message;
}

} // namespace support
