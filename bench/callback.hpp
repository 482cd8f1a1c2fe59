// A kernel as a user would hand it to the library: a vectorized MatH2KernelFn.
#pragma once

#include "common/driver.hpp"
#include "kernel.hpp"

#include <utility>

namespace bench {

// The context of `fill`. It borrows the points, all of which must be on this process.
struct Callback {
  Kernel kernel;
  const PointSet *targets = nullptr;
  const PointSet *sources = nullptr;
  PointSet gathered;

  static PetscErrorCode fill(PetscInt, PetscInt m, PetscInt n, const PetscInt rows[], const PetscInt cols[], PetscScalar block[],
                             void *context)
  {
    auto &self = *static_cast<Callback *>(context);
    const PointSet *down = self.targets;
    const PointSet *across = self.sources;
    if (m == 1) { // the kernel is symmetric, and a long column vectorizes
      std::swap(m, n);
      std::swap(rows, cols);
      std::swap(down, across);
    }
    self.gathered.gather(*down, rows, m);
    for (PetscInt j = 0; j < n; j++) self.kernel.evaluate(self.gathered, 0, m, (*across)[cols[j]], block + static_cast<size_t>(j) * m);
    return PETSC_SUCCESS;
  }
};

} // namespace bench
