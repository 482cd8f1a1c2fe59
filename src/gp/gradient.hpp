// The gradient of the exact log likelihood.
#pragma once

#include "gp/local_likelihood.hpp"
#include "gp/system.hpp"

namespace h2::gp {

// The pattern for these parameters' shape. Collective.
Conditioning condition(const Team &team, const Data &data, const Parameters &parameters);

// The gradient's noise falls with more probes. Small sets get more, since they cost little there.
Index default_probes(Index size);

// The information is that of the local likelihood. Beyond the dense limit the value is rough, and the gradient has the noise of
// the probes. Collective.
Evaluation exact_likelihood(const Team &team, const Matrices &matrices, const Data &data, const Covariance &covariance,
                            const Conditioning &conditioning, Index probes);

} // namespace h2::gp
