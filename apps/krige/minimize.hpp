// Minimizes a dear, slightly noisy function of a few variables with TAO's Newton trust region.
//
// The derivatives are central differences along directions that are conjugate under the last Hessian, so that a narrow valley is
// measured along its floor, and with steps wide enough to stand clear of the noise. The first direction is the first variable
// alone, which should be the cheapest to change. The variables should be of unit scale, as logarithms are.
#pragma once

#include <functional>
#include <optional>
#include <vector>

#include "block.hpp"

namespace kriging {

struct Measurement {
  double value = 0;
  double noise = 0; // its standard error
};

struct Minimum {
  std::vector<double> x;
  Block hessian;
  bool converged = false;
};

struct Objective {
  // Nothing where the function cannot be evaluated. It must give the same on every process.
  std::function<std::optional<Measurement>(const std::vector<double> &)> measure;
  // Told of the start and of each accepted step.
  std::function<void(const std::vector<double> &)> report;
};

// `hessian` is a guess that shapes the first differences, and may be empty. Collective if the objective is.
Minimum minimize(const Objective &objective, const std::vector<double> &start, const Block &hessian);

} // namespace kriging
