// Everything that comes from the user's files.
#pragma once

#include <functional>
#include <string>
#include <vector>

#include "options.hpp"
#include "points.hpp"

namespace kriging {

// All of it is on the first process alone. Longitude and latitude come first, wherever the user has them.
struct Input {
  std::vector<std::string> names; // of the coordinates and the value
  std::vector<std::size_t> order; // the place of each coordinate among those of -columns
  std::vector<bool> is_time;      // of each coordinate
  std::vector<std::string> terms; // the names of those that the covariates give the trend
  Points data;                    // without those held out
  Points held_out;
  Points targets; // of -predict or -grid; else, if predictions are wanted, the points held out or the data
  std::vector<GridAxis> grid;
  std::vector<std::size_t> nodes; // of each target, on that grid
  std::vector<double> block;      // the sides of -block
  int epsg = 0;                   // of -crs

  [[nodiscard]] std::vector<double> in_own_order(const std::vector<double> &by_columns) const;

  // Keeps the targets that are wanted, and prints how many others there are. Throws if none is left.
  void mask(const std::function<bool(std::size_t)> &is_wanted, const std::string &why);
};

// Reads and checks the files, and prints what was read and what was skipped. Collective; throws a Refusal.
Input read_input(const Options &options);

} // namespace kriging
