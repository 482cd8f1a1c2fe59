// The one protocol that every solver goes through, so that their figures compare.
#pragma once

#include "common/driver.hpp"
#include "problem.hpp"

#include <functional>

namespace bench {

class Solver {
public:
  virtual ~Solver() = default;

  virtual PetscErrorCode build(const Problem &problem) = 0;
  // y = A x. It is called between build and set_up only, so a factorization may overwrite the matrix.
  virtual PetscErrorCode multiply(Vec x, Vec y) = 0;
  virtual PetscErrorCode set_up() = 0;
  virtual PetscErrorCode solve(Vec b, Vec x) = 0;
  // Prints what else it knows of the solution. It is not timed.
  virtual PetscErrorCode report(Vec, Vec) { return PETSC_SUCCESS; }
};

// Times build, set-up and solve of the problem that the options give, with b = A x for a random x, and checks product and
// solution against exact rows. With -products it also times the product, and with -random_b it solves for a random b. Collective.
PetscErrorCode measure(const Problem &problem, Solver &solver);

// Prints the shortest time of several calls. Collective.
PetscErrorCode print_best_time(const std::string &key, const std::function<PetscErrorCode()> &call, int calls = 5);

// Solves, and prints `iterations`. A failure sets the program's exit code. Collective.
PetscErrorCode solve_iteratively(KSP ksp, Vec b, Vec x);

// |y - exact| / |exact|. It overwrites y. Collective.
PetscErrorCode relative_difference(Vec y, Vec exact, double *relative);

// Whether an option such as -products is on.
bool flag(const char *name);

PetscErrorCode require_one_process(const char *what);

} // namespace bench
