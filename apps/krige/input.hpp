// Everything that comes from the user's files.
#pragma once

#include <string>
#include <vector>

#include "options.hpp"
#include "points.hpp"

namespace kriging {

// All of it is on the first process alone. Longitude and latitude come first, wherever the user has them.
struct Input {
  std::vector<std::string> names; // of the coordinates and the value
  std::vector<std::size_t> order; // the place of each coordinate among those of -columns
  std::vector<bool> is_time;      // of each coordinate, and then of each covariate
  Points data;                    // without those held out
  Points held_out;
  Points targets; // of -predict or -grid; else, if predictions are wanted, the points held out or the data
  std::vector<GridAxis> grid;
  int epsg = 0; // of -crs
};

// Reads and checks the files, and prints what was read and what was skipped. Collective; throws a Refusal.
Input read_input(const Options &options);

} // namespace kriging
