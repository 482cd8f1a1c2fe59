// Maximum likelihood for the length, the variance and the nugget.
#pragma once

#include "input.hpp"
#include "model.hpp"

namespace kriging {

struct Fit {
  Parameters parameters;
  bool converged = false;
};

// Prints its progress. Collective; throws a Refusal if the data allow no fit.
Fit fit(const Options &options, const Input &input, const Parameters &start);

// Numbers separated by commas, as an option takes them.
std::string join(const std::vector<double> &numbers, int digits);

} // namespace kriging
