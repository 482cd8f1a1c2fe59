// A MATH2 that stands in for a MATNEST.
#pragma once

#include "sys/petsc.hpp"

namespace h2 {

// Compresses the blocks' kernels as one, with the settings of the tightest. Structure that the nest does not declare is guessed.
// Collective.
Owned<Mat> compress_nest(Mat nest);

// Changes whenever a matrix does, or a block of it.
std::pair<PetscObjectId, PetscObjectState> version_of(Mat A);

} // namespace h2
