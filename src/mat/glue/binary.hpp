// MatView() and MatLoad() of a MATH2 with a binary viewer.
#pragma once

#include "sys/petsc.hpp"

namespace h2 {

// Both collective. A failed load leaves the matrix as it was.
void save_to(Mat A, PetscViewer viewer);
void load_from(Mat A, PetscViewer viewer);

} // namespace h2
