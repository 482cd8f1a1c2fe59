#include "kernels/twin.hpp"

#include <petscblaslapack.h>

namespace support {

Twin::Twin(Problem problem, const std::function<void(Mat)> &define)
    : dense(0, 0), systems{std::make_shared<System>(std::move(problem), false)}
{
  const System &system = *systems.front();
  if (define) define(system);
  ok(system.assemble());
  ok(MatDuplicate(system, MAT_COPY_VALUES, matrix.out()));
  dense = system.dense();
}

Twin &Twin::scale(Scalar factor)
{
  ok(MatScale(matrix, factor));
  dense.for_each([&](PetscInt, PetscInt, Scalar &a) { a *= factor; });
  return *this;
}

Twin &Twin::scale(const Values &left, const Values &right)
{
  const Held<Vec> l = row_vector(matrix, left), r = column_vector(matrix, right);
  ok(MatDiagonalScale(matrix, l, left == right ? l : r));
  dense.for_each([&](PetscInt i, PetscInt j, Scalar &a) { a *= left[i] * right[j]; });
  return *this;
}

Twin &Twin::shift(Scalar c)
{
  ok(MatShift(matrix, c));
  for (PetscInt i = 0; i < dense.rows; ++i) dense(i, i) += c;
  return *this;
}

Twin &Twin::add(Scalar alpha, const Twin &other)
{
  ok(MatAXPY(matrix, alpha, other, UNKNOWN_NONZERO_PATTERN));
  dense.values = combine(1, dense.values, alpha, other.dense.values);
  systems.insert(systems.end(), other.systems.begin(), other.systems.end());
  return *this;
}

Twin &Twin::add_sparse()
{
  Held<Mat> S;
  PetscInt m = 0, n = 0;
  ok(MatGetLocalSize(matrix, &m, &n));
  ok(MatCreateAIJ(PETSC_COMM_WORLD, m, n, dense.rows, dense.cols, 2, nullptr, 2, nullptr, S.out()));
  for (PetscInt i = 0, first = first_row(matrix); i < dense.rows; ++i)
    for (const PetscInt j : {i % dense.cols, (7 * i + 3) % dense.cols}) {
      dense(i, j) += scalar(0.1, 0.05);
      if (i >= first && i < first + m) ok(MatSetValue(S, i, j, scalar(0.1, 0.05), ADD_VALUES));
    }
  ok(assemble(S));
  ok(MatAXPY(matrix, 1, S, DIFFERENT_NONZERO_PATTERN));
  return *this;
}

Twin &Twin::transpose()
{
  Held<Mat> transposed;
  ok(MatTranspose(matrix, MAT_INITIAL_MATRIX, transposed.out()));
  matrix = std::move(transposed), dense = support::transpose(dense);
  return *this;
}

Twin &Twin::select(const std::vector<PetscInt> &rows, const std::vector<PetscInt> &cols)
{
  Held<Mat> part;
  ok(MatCreateSubMatrix(matrix, index_set(rows), index_set(cols), MAT_INITIAL_MATRIX, part.out()));
  matrix = std::move(part), dense = part_of(dense, rows, cols);
  return *this;
}

testing::AssertionResult equals(Mat A, const Dense &dense, Real exact)
{
  const Values x = Random(1).values(dense.cols), y = Random(2).values(dense.rows);
  const Real error = relative_distance(times(A, x), dense * x) + relative_distance(transpose_times(A, y), transpose(dense) * y);
  Held<Mat> entries;
  ok(MatConvert(A, MATDENSE, MAT_INITIAL_MATRIX, entries.out()));
  const Real entry_error = relative_distance(entries_of(entries), dense);
  if (!(error <= std::max(1e-8, exact) && entry_error <= exact))
    return testing::AssertionFailure() << "The products are off by " << error << ", and the entries by " << entry_error;
  PetscBool known = PETSC_FALSE, flag = PETSC_FALSE;
  ok(MatIsSymmetricKnown(A, &known, &flag));
  if (known && flag && relative_distance(transpose(dense), dense) > 1e-13) return testing::AssertionFailure() << "It is not symmetric";
  ok(MatIsHermitianKnown(A, &known, &flag));
  if (known && flag && relative_distance(adjoint(dense), dense) > 1e-13) return testing::AssertionFailure() << "It is not Hermitian";
  MatNullSpace space = nullptr;
  ok(MatGetNullSpace(A, &space));
  if (is_spd(A) && space == nullptr && !is_definite(dense)) return testing::AssertionFailure() << "It is not definite";
  return testing::AssertionSuccess();
}

testing::AssertionResult is_right(const Twin &twin, Real exact)
{
  return equals(twin, twin.dense, exact);
}

Dense part_of(const Dense &A, const std::vector<PetscInt> &rows, const std::vector<PetscInt> &cols)
{
  return Dense(static_cast<PetscInt>(rows.size()), static_cast<PetscInt>(cols.size())).for_each([&](PetscInt i, PetscInt j, Scalar &a) {
    a = A(rows[i], cols[j]);
  });
}

Values solve_dense(Dense A, Values b)
{
  PetscBLASInt n = static_cast<PetscBLASInt>(A.rows), one = 1, info = 0;
  std::vector<PetscBLASInt> swaps(n);
  LAPACKgetrf_(&n, &n, A.values.data(), &n, swaps.data(), &info);
  ok(info);
  LAPACKgetrs_("N", &n, &one, A.values.data(), &n, swaps.data(), b.data(), &n, &info);
  return b;
}

std::vector<PetscInt> stride(PetscInt first, PetscInt end, PetscInt step)
{
  std::vector<PetscInt> ids;
  for (PetscInt id = first; id < end; id += step) ids.push_back(id);
  return ids;
}

Held<IS> index_set(const std::vector<PetscInt> &ids, MPI_Comm comm, PetscInt block)
{
  const auto start = [&](PetscInt rank) { return static_cast<PetscInt>(ids.size()) / block * rank / process_count(comm) * block; };
  Held<IS> set;
  const PetscInt first = start(mpi_rank(comm));
  ok(ISCreateGeneral(comm, start(mpi_rank(comm) + 1) - first, ids.data() + first, PETSC_COPY_VALUES, set.out()));
  return set;
}

Formula of_distance(std::function<Scalar(Real)> function)
{
  return [function = std::move(function)](const Site &a, const Site &b) { return function(distance(a, b)); };
}

Cloud thrice(const Cloud &points)
{
  std::vector<PetscInt> order = stride(0, 3 * points.size());
  for (PetscInt &i : order) i /= 3;
  return points.select(order);
}

Problem spheres(const Cloud &centres, Real a)
{
  const Formula mobility = [a](const Site &p, const Site &q) {
    const Real r = distance(p, q), same = p.index % 3 == q.index % 3 ? 1 : 0;
    const Real ee = r == 0 ? 0 : (p.x[p.index % 3] - q.x[p.index % 3]) * (p.x[q.index % 3] - q.x[q.index % 3]) / (r * r);
    if (r < 2 * a) return ((1 - 9 * r / (32 * a)) * same + 3 * r / (32 * a) * ee) / (6 * PETSC_PI * a);
    return ((1 + 2 * a * a / (3 * r * r)) * same + (1 - 2 * a * a / (r * r)) * ee) / (8 * PETSC_PI * r);
  };
  return {.points = thrice(centres), .formula = mobility, .nugget = 0, .block_size = 3};
}

} // namespace support
