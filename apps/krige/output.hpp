// Writes predictions as CSV, VTK or a PNG map, by the file's extension. Not collective; throws a text::FileError.
#pragma once

#include <cstddef>
#include <string>

namespace kriging {

struct Input;
struct Prediction;

// Whether the name ends in the extension of a format.
bool is_output_name(const std::string &path);

// Refuses, before any computation, a format that does not suit the points. `grid_dim` is 0 if there is no grid.
void check_output(const std::string &path, std::size_t grid_dim);

void write_output(const std::string &path, const Input &input, const Prediction &prediction);

} // namespace kriging
