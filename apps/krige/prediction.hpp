// Predicts at the targets, and writes the files of -output. Collective.
#pragma once

#include "process.hpp"

namespace kriging {

// Takes the targets of -mask_distance away.
void mask_by_distance(const Options &options, Input &input, Process &process);

void predict_and_write(const Options &options, const Input &input, Process &process);

// On the first process.
Results results_at(const Points &targets, const Options &options, const Input &input, const Forecasts &forecasts);

// Numbers separated by commas, as a flag takes them.
std::string join(const std::vector<double> &numbers, int digits);

} // namespace kriging
