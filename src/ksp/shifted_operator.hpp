// If a PCH2MG has shifted a kernel that was singular to rounding, a Krylov method converges only with the same shift in its operator.
// Refinement then takes the shift out again: that is iterated Tikhonov regularization.
#pragma once

#include "sys/petsc.hpp"

#include <optional>

namespace h2 {

// For its scope, the operator of the KSP has the shift of its preconditioner, if there is one. Collective.
class ShiftedOperator {
public:
  ShiftedOperator(KSP ksp, Mat original); // the operator, or what it stands in for

private:
  Owned<Mat> shell_;
  std::optional<Scoped<Mat>> stands_in_;
};

} // namespace h2
