// What the check of a solve needs of a MATH2. All collective.
#pragma once

#include "sys/petsc.hpp"

namespace h2 {

struct ErrorScales {
  Real norm;      // |A x| is at most about this times |x|
  Real error;     // and the compression changes A x by about this times |x|
  Real tolerance; // to which that error is proportional
  bool has_kernel;
};

ErrorScales error_scales(Mat A);

// |b - A x|, or with A^T, by the exact kernel in about `rows` rows.
Real sample_residual(Mat A, bool transposed, Vec b, Vec x, Index rows);

// Takes a null space, if there is one, out of a block of vectors.
void project_out(MatNullSpace space, View X);

} // namespace h2
