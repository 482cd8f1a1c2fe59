// Each measurement given all the others, with the trend estimated again and the parameters as they are.
//
// With Q = A^-1 - A^-1 F^T (F A^-1 F^T)^-1 F A^-1, measurement i has the variance 1 / Q_ii and the error (Q y)_i / Q_ii
// (Dubrule, 1983). The solve has given all of that but the diagonal of A^-1.
#pragma once

#include "gp/posterior.hpp"

namespace h2::gp {

struct LeftOut {
  std::vector<Real> means, deviations; // not a number and infinite, for a row without which the trend is undetermined
};

// Collective.
LeftOut leave_one_out(const Team &team, const Posterior &posterior);

} // namespace h2::gp
