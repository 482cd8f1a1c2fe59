// The grid of a map: from its counts, from the size of its cells, or from a table of its nodes. Not collective.
#pragma once

#include "options.hpp"
#include "points.hpp"

namespace kriging {

// That of -grid or -cell, over -region or else the data's `extent`. `order` has the place of each coordinate among the user's.
std::vector<GridAxis> make_grid(const Options &options, const std::vector<std::size_t> &order, std::vector<GridAxis> extent);

// The first axis runs fastest.
Points nodes_of(const std::vector<GridAxis> &grid);

struct GridPlaces {
  std::vector<GridAxis> grid;
  std::vector<std::size_t> nodes; // of each point
};

// The evenly spaced grid of which the points are nodes, in any order and with any gaps. Throws a text::FileError if there is none.
GridPlaces find_grid(const Points &points, const std::vector<std::string> &names, const std::string &path);

} // namespace kriging
