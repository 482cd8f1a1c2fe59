// A fit within the user's bounds, by an active set: a variable that leaves them is held on its bound while the others are fitted
// again, and is let go if the likelihood then rises inwards.
#pragma once

#include "gp/fit.hpp"

namespace h2::gp {

struct Limits {
  Real lower = -infinity, upper = infinity;
};

// A variable on its bound has an infinite standard error. Collective.
Fit fit_within(const Team &team, const Matrices &matrices, const Data &data, Parameters start, const std::vector<Variable> &variables,
               const std::function<Limits(const Variable &)> &limits_of);

} // namespace h2::gp
