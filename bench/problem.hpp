// A benchmark's system, K + c I + diag(d), and the check of an answer against its exact rows.
#pragma once

#include "kernel.hpp"

namespace bench {

// Each process holds the points of its own rows only.
struct Problem {
  Kernel kernel;
  PetscInt dim = 3;
  PetscInt size = 0;
  PetscInt first_row = 0;
  PointSet points;
  double c = 0;
  bool is_sum = false;   // one product is wanted, and no solve
  std::vector<double> d; // may be empty

  // A model problem of ex2; or the same kernel on a -shape, or on -points FILE, of raw doubles x y z; or the charges on
  // -torus TRIANGLES.
  PetscErrorCode set_from_options();

  [[nodiscard]] PetscInt local_size() const { return static_cast<PetscInt>(points.size()); }
  [[nodiscard]] double diagonal_term(size_t local_row) const { return d.empty() ? c : c + d[local_row]; }

  // |b - A x| / |b| over a sample of exact rows. Collective.
  PetscErrorCode sampled_residual(Vec b, Vec x, double *relative) const;
};

} // namespace bench
