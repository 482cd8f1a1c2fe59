// The sparse part of a MATH2, which is a MATAIJ.
#include "mat/glue/state.hpp"

#include <numeric>

namespace h2 {

Owned<Mat> scaled_sparse(Scalar alpha, Mat X)
{
  Owned<Mat> term;
  check(MatConvert(X, MATAIJ, MAT_INITIAL_MATRIX, term.out()));
  check(MatScale(term, alpha));
  Real size = 0;
  check(MatNorm(term, NORM_FROBENIUS, &size));
  require(std::isfinite(size), Fault::not_finite, "The matrix to be added has an entry that is not finite");
  for (const MatOption option : {MAT_SPD, MAT_SYMMETRIC, MAT_HERMITIAN})
    check(MatSetOption(term, option, PETSC_FALSE)); // lest they go stale
  return term;
}

void add_to_sparse_part(H2State &state, Owned<Mat> term)
{
  if (state.sparse) check(MatAXPY(state.sparse, 1, term, DIFFERENT_NONZERO_PATTERN));
  else state.sparse = std::move(term);
}

Owned<Mat> sparse_matrix(const Comm &comm, Range rows, Index local_columns, const std::vector<SparseEntry> &entries)
{
  require(comm.max(length(entries)) <= std::numeric_limits<PetscInt>::max(), Fault::out_of_range,
          "One process would hold more sparse entries than a PetscInt counts. Use more processes, or a PETSc with 64-bit indices");
  std::vector<PetscInt> starts(rows.size + 1), columns;
  std::vector<Scalar> values;
  for (const SparseEntry &entry : entries)
    ++starts[entry.row - rows.first + 1], columns.push_back(static_cast<PetscInt>(entry.col)), values.push_back(entry.value);
  std::partial_sum(starts.begin(), starts.end(), starts.begin());
  Owned<Mat> S;
  check(MatCreate(comm.handle(), S.out()));
  check(MatSetSizes(S, static_cast<PetscInt>(rows.size), static_cast<PetscInt>(local_columns), PETSC_DETERMINE, PETSC_DETERMINE));
  check(MatSetType(S, MATAIJ));
  check(MatSeqAIJSetPreallocationCSR(S, starts.data(), columns.data(), values.data()));
  check(MatMPIAIJSetPreallocationCSR(S, starts.data(), columns.data(), values.data()));
  check(MatSetOption(S, MAT_NEW_NONZERO_LOCATION_ERR, PETSC_FALSE));
  return S;
}

std::vector<SparseEntry> sparse_entries(const H2State &state, Range rows)
{
  std::vector<SparseEntry> entries;
  for (const Index row : each(rows)) {
    PetscInt count = 0;
    const PetscInt *cols = nullptr;
    const PetscScalar *values = nullptr;
    check(MatGetRow(state.sparse, static_cast<PetscInt>(row), &count, &cols, &values));
    for (PetscInt k = 0; k < count; ++k) entries.push_back({row, cols[k], values[k]});
    check(MatRestoreRow(state.sparse, static_cast<PetscInt>(row), &count, &cols, &values));
  }
  return entries;
}

std::vector<SparseEntry> sparse_entries(const H2State &state)
{
  PetscInt first = 0, end = 0;
  if (state.sparse) check(MatGetOwnershipRange(state.sparse, &first, &end));
  return sparse_entries(state, {first, end - first});
}

} // namespace h2
