// The conditional variances of weighted means of the field, and of its exponential.
//
// With C the conditional covariance between the nodes, a mean with the weights w has the variance w^T C w. Under the logarithm the
// weights include the nodes' lognormal means, and it is the sum of w_i w_j (exp(C_ij) - 1).
#pragma once

#include "gp/cells.hpp"
#include "gp/posterior.hpp"

namespace h2::gp {

// The prediction is that at the `nodes`. Unless they are to be `exact`, means over few nodes come from local problems. Collective.
std::vector<Real> variances_of(const Team &team, Prediction &prediction, const Sites &nodes, std::span<const Average> averages, bool exact);

} // namespace h2::gp
