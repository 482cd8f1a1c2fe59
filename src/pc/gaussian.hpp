// The normal distribution N(0, A), through the complement smoother of a definite matrix. All collective.
//
// The undamped additive cycle is M = G G^H for a block triangular G, and C = G^H A G has identities on its diagonal.
// So log det A = -log det M + trace(log C - C + I), whose last term is small, negative, and cheap to sample; and
// A G C^{-1/2} z = A (M A)^{-1/2} G z has the covariance A.
#pragma once

#include "pc/hierarchy.hpp"

namespace h2 {

Real log_determinant_bound(const Hierarchy &hierarchy);

struct Estimate {
  Real value, standard_error;
};

// log det A minus its bound, from at least one probe.
Estimate log_determinant_correction(const Hierarchy &hierarchy, Index probes);

// x, in tree order, is drawn from N(0, A).
void draw_sample(const Hierarchy &hierarchy, Index seed, View x);

} // namespace h2
