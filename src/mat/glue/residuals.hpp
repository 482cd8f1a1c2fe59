// Residuals of a MATH2. Collective.
#pragma once

#include "sys/petsc.hpp"

namespace h2 {

// Takes a null space, if there is one, out of a block of vectors.
void project_out(MatNullSpace space, View X);

} // namespace h2
