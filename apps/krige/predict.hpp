// The mean and the standard deviation of the conditioned process at new points.
#pragma once

#include <string>
#include <vector>

#include "model.hpp"

namespace kriging {

struct Prediction {
  std::vector<double> mean;
  std::vector<double> deviation; // none unless asked for
  std::string deviation_note;    // its method, its accuracy, and whether it includes the nugget
};

// The targets and the result are on the first process. Collective.
Prediction predict(const Model &model, const Points &targets, const Options &options, Deviation method);

} // namespace kriging
