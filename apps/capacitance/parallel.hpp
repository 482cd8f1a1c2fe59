// The first process reads and writes all files; these calls move its arrays to the others and back. Collective.
#pragma once

#include "common/driver.hpp"

#include <numeric>
#include <vector>

namespace bem {

// Runs `work` on the first process. If it throws, the message is printed once and `done` is false on every process.
template <class Work>
PetscErrorCode on_first_process(const Work &work, bool *done)
{
  PetscMPIInt mpi_rank = 0, succeeded = 1;

  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Comm_rank(PETSC_COMM_WORLD, &mpi_rank));
  try {
    if (mpi_rank == 0) work();
  } catch (const std::exception &error) {
    succeeded = 0;
    PetscCall(PetscFPrintf(PETSC_COMM_SELF, PETSC_STDERR, "error: %s\n", error.what()));
  }
  PetscCallMPI(MPI_Bcast(&succeeded, 1, MPI_INT, 0, PETSC_COMM_WORLD));
  *done = succeeded != 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

// Gives each process an even, consecutive share of the first one's items, which are plain data.
template <class Item>
PetscErrorCode scatter(const std::vector<Item> &all, std::vector<Item> &share)
{
  PetscMPIInt mpi_rank = 0, processes = 1, total = static_cast<PetscMPIInt>(all.size());
  MPI_Datatype item = MPI_DATATYPE_NULL;

  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Comm_rank(PETSC_COMM_WORLD, &mpi_rank));
  PetscCallMPI(MPI_Comm_size(PETSC_COMM_WORLD, &processes));
  PetscCallMPI(MPI_Bcast(&total, 1, MPI_INT, 0, PETSC_COMM_WORLD));
  std::vector<PetscMPIInt> counts(processes, total / processes), starts(processes);
  for (int p = 0; p < total % processes; ++p) ++counts[p];
  std::exclusive_scan(counts.begin(), counts.end(), starts.begin(), 0);

  share.resize(counts[mpi_rank]);
  PetscCallMPI(MPI_Type_contiguous(sizeof(Item), MPI_BYTE, &item));
  PetscCallMPI(MPI_Type_commit(&item));
  PetscCallMPI(MPI_Scatterv(all.data(), counts.data(), starts.data(), item, share.data(), counts[mpi_rank], item, 0, PETSC_COMM_WORLD));
  PetscCallMPI(MPI_Type_free(&item));
  PetscFunctionReturn(PETSC_SUCCESS);
}

// Gives the first process the real parts of all entries, and the others nothing.
inline PetscErrorCode gather(Vec v, std::vector<double> &all)
{
  VecScatter to_first = nullptr;
  Vec whole = nullptr;
  PetscInt size = 0;
  const PetscScalar *values = nullptr;

  PetscFunctionBeginUser;
  PetscCall(VecScatterCreateToZero(v, &to_first, &whole));
  PetscCall(VecScatterBegin(to_first, v, whole, INSERT_VALUES, SCATTER_FORWARD));
  PetscCall(VecScatterEnd(to_first, v, whole, INSERT_VALUES, SCATTER_FORWARD));
  PetscCall(VecGetLocalSize(whole, &size));
  PetscCall(VecGetArrayRead(whole, &values));
  all.resize(size);
  for (PetscInt i = 0; i < size; ++i) all[i] = PetscRealPart(values[i]);
  PetscCall(VecRestoreArrayRead(whole, &values));
  PetscCall(VecDestroy(&whole));
  PetscCall(VecScatterDestroy(&to_first));
  PetscFunctionReturn(PETSC_SUCCESS);
}

} // namespace bem
