// The paper's model problems and their variations: a covariance plus c I, on points in the unit cube.
//
// Every point and every random number depends on its global index alone, so a problem is the same on any number of processes.
#pragma once

#include "common/driver.hpp"

#include <vector>

namespace driver {

struct ModelProblem {
  MatH2KernelType kernel = MAT_H2_GAUSSIAN;
  PetscReal sigma = 0.1;
  PetscReal c = 1e-3;
  PetscInt size = 10000;
  PetscInt dim = 2;
  bool random_points = false;
  PetscInt clusters = 0;

  // Reads and checks -kernel, -sigma, -c, -n, -dim, -random_points and -clusters. Collective.
  PetscErrorCode set_from_options();

  // The named kernel's length: the paper's Gaussian is exp(-r^2 / sigma), and for the others it is sigma itself.
  [[nodiscard]] PetscReal length() const;

  // The points of rows [begin, end), interleaved. A grid is the smallest one that holds them all, filled row by row.
  [[nodiscard]] std::vector<PetscReal> points(PetscInt begin, PetscInt end) const;
};

// This process's rows [begin, end) of an even split. Collective.
PetscErrorCode split_rows(PetscInt size, PetscInt *begin, PetscInt *end);

// Fills v with independent standard normal numbers. Each seed gives another vector.
PetscErrorCode fill_normal(Vec v, PetscInt seed);

// The same, uniform between 0 and 1.
PetscErrorCode fill_uniform(Vec v, PetscInt seed);

} // namespace driver
