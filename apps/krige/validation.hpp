// How well the model predicts measurements that it has not seen. Collective; the results are on the first process.
#pragma once

#include "process.hpp"

namespace kriging {

// These print their scores.
void score_holdout(const Options &options, const Points &held_out, Process &process);
Forecasts cross_validate(const Input &input, const Process &process);

// Writes the files of -variogram. There may be no forecasts.
void save_variogram(const Options &options, const Input &input, const Process &process, const Forecasts &left_out);

} // namespace kriging
