// PETSc's BLAS and LAPACK, and sizes as they take them.
#pragma once

#include "core/types.hpp"

#include <petscsys.h> // which the next header needs, and on older versions does not include

#include <petscblaslapack.h>

namespace h2 {

class Size {
public:
  Size(Index n) : value_(static_cast<PetscBLASInt>(n)) {}
  operator PetscBLASInt *() { return &value_; }

private:
  PetscBLASInt value_;
};

} // namespace h2
