// A map of the mean on a grid, and beside it one of the standard deviation. Not collective.
#pragma once

#include "output.hpp"

namespace kriging {

// The grid has two axes, or just two with more than one node. Throws a text::FileError.
void save_map(const std::string &path, const Results &results);

} // namespace kriging
