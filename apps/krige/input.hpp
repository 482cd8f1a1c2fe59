// Everything that comes from the user's files.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "options.hpp"
#include "points.hpp"

namespace kriging {

// The frame is on every process, and the rest on the first alone.
struct Input {
  Frame frame;
  std::vector<std::string> names; // of the coordinates and the value
  Points data;                    // without those held out
  Points held_out;
  Points targets; // of -predict or -grid; else, if predictions are wanted, the points held out or the data
  std::optional<Grid> grid;
};

// Reads and checks the files, and prints what was read and what was skipped. Collective; throws a Refusal.
Input read_input(const Options &options);

} // namespace kriging
