// A MATH2 that stands in for a matrix of another type.
#pragma once

#include "sys/petsc.hpp"

#include <optional>

namespace h2 {

// Those of PCSetCoordinates(): `dim` for each of `count` local rows, or blocks of rows.
struct Coordinates {
  Index dim = 0, count = 0;
  std::vector<Real> values;
};

// Compresses B, with MATH2's options under `prefix`. With no coordinates, distances come from B's entries. Collective.
Owned<Mat> compress_foreign(Mat B, const std::optional<Coordinates> &coordinates, const char *prefix);

} // namespace h2
