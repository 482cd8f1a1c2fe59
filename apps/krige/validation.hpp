// How well the model predicts measurements that it has not seen. Collective; the results are on the first process.
#pragma once

#include "process.hpp"

namespace kriging {

// These print their scores.
void score_holdout(const Options &options, const Points &held_out, Process &process);

// Also writes the residuals. Gives the standardized ones that were scored.
std::vector<double> cross_validate(const Options &options, const Input &input, const Process &process);

// Writes the files of -variogram. There may be no residuals.
void save_variogram(const Options &options, const Input &input, const Process &process, const std::vector<double> &standardized);

} // namespace kriging
