// An operator with a tail has products that leave the complement of its null space, so the residual of its solution is not 0. During a
// solve, the projected products take its place, as PCEISENSTAT's operator does.
#pragma once

#include "sys/petsc.hpp"

namespace h2 {

// Both are collective.
class ProjectedOperator {
public:
  // Does nothing unless the operator is a Hermitian MATH2 with a null space.
  void stand_in(PC pc);
  void withdraw(PC pc);

private:
  Owned<Mat> shell_;
};

} // namespace h2
