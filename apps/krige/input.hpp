// Everything that comes from the user's files.
#pragma once

#include <string>
#include <vector>

#include "options.hpp"
#include "points.hpp"

namespace kriging {

// All of it is on the first process alone.
struct Input {
  std::vector<std::string> names; // of the coordinates and the value
  Points data;                    // without those held out
  Points held_out;
  Points targets; // of -predict or -grid; else, if predictions are wanted, the points held out or the data
  std::vector<GridAxis> grid;
  double diameter = 0; // of the data
};

// Reads and checks the files, and prints what was read and what was skipped. Collective; throws a Refusal.
Input read_input(const Options &options);

} // namespace kriging
