// What an exchange needs of PetscSF: its graph and its units.
#pragma once

#include "sys/petsc.hpp"

#include <petscsf.h>

namespace h2 {

// An index on one process, as PetscSF takes it.
inline PetscInt narrow(Index index)
{
  require(index <= std::numeric_limits<PetscInt>::max(), Fault::out_of_range, "One process would exchange ", index,
          " values, which is past the range of PetscInt. Use more processes, or a PETSc with 64-bit indices");
  return static_cast<PetscInt>(index);
}

// `leaves` may be empty, for 0, 1, 2, ...
inline Owned<PetscSF> star_forest(MPI_Comm comm, Index roots, std::vector<PetscInt> leaves, std::vector<PetscSFNode> remote)
{
  Owned<PetscSF> sf;
  check(PetscSFCreate(comm, sf.out()));
  check(PetscSFSetType(sf, PETSCSFBASIC));
  check(PetscSFSetGraph(sf, narrow(roots), narrow(length(remote)), leaves.empty() ? nullptr : leaves.data(), PETSC_COPY_VALUES,
                        remote.data(), PETSC_COPY_VALUES));
  check(PetscSFSetUp(sf));
  return sf;
}

inline PetscSFNode node(int mpi_rank, Index index)
{
  PetscSFNode result;
  result.rank = mpi_rank, result.index = narrow(index);
  return result;
}

// A datatype of adjacent doubles.
class Unit {
public:
  explicit Unit(Index doubles)
  {
    if (doubles == 1) return;
    MPI_Type_contiguous(static_cast<int>(doubles), MPI_DOUBLE, &type_);
    MPI_Type_commit(&type_);
  }
  Unit(const Unit &) = delete;
  Unit &operator=(const Unit &) = delete;
  ~Unit()
  {
    if (type_ != MPI_DOUBLE) MPI_Type_free(&type_);
  }

  operator MPI_Datatype() const { return type_; }

private:
  MPI_Datatype type_ = MPI_DOUBLE;
};

} // namespace h2
