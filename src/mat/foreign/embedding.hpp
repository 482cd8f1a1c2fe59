// Points for the rows of a matrix that came without any.
//
// Each row is joined to those with which it is most correlated, by an edge of length sqrt(-log |correlation|). Paths in
// that graph measure distance whatever the kernel's profile, and also where distant entries have underflowed. Classical
// scaling of the distances from a few landmarks then gives coordinates.
#pragma once

#include "mat/foreign/dense_rows.hpp"

namespace h2 {

struct Coordinates {
  Index dim = 0, count = 0;
  std::vector<Real> values; // point after point
};

// Those of the local rows, for a B that has_correlations(). Quadratic in time; every process holds the graph. Collective.
Coordinates embed_rows(const DenseRows &B);

} // namespace h2
