// An operator with a tail has products that leave the complement of its null space, so the residual of its solution is not 0. During a
// solve, the projected products take its place, as PCEISENSTAT's operator does.
#pragma once

#include "sys/petsc.hpp"

namespace h2 {

// Collective.
class ProjectedOperator {
public:
  // Claims any tail for the solve. The operator is replaced only if it is a Hermitian MATH2 with a null space, and the method needs that.
  void stand_in(PC pc, bool method_projects);
  void withdraw(PC pc);

  Mat original(PC pc) const; // not collective

private:
  Owned<Mat> shell_;
  std::vector<Owned<MatNullSpace>> claimed_;
};

} // namespace h2
