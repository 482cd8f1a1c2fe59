// Writes predictions as CSV, VTK, GeoTIFF or a map, by the file's extension. Not collective; throws a text::FileError.
#pragma once

#include <cstddef>
#include <span>
#include <string>
#include <vector>

#include "common/vtk.hpp"

namespace kriging {

// Evenly spaced nodes from `low` to `high`.
struct GridAxis {
  std::size_t count = 1;
  double low = 0;
  double high = 0;
  double spacing = 0; // the side of a cell; 0 if one node stands for a slice
};

// A view of all that the files show. Coordinates go point after point.
struct Results {
  std::vector<std::string> coordinate_names;
  std::vector<std::size_t> order; // the place of each coordinate among the user's, which a table keeps
  std::vector<bool> is_time;      // of each coordinate
  std::string value_name;
  bool geographic = false; // the first two coordinates are longitude and latitude
  int epsg = 0;            // the code of their coordinate system, if it is given

  std::span<const double> targets;
  std::vector<GridAxis> grid;         // one for each coordinate, the first running fastest; none for scattered targets
  std::span<const std::size_t> nodes; // of each target, on that grid
  std::span<const double> mean;
  std::span<const double> deviation;    // or none
  std::span<const double> observed;     // at the targets, or none
  std::vector<vtk::Field> further{};    // such as intervals and residuals
  std::span<const double> simulation{}; // the one of those that a map shows, or none

  std::span<const double> data_points;
  std::span<const double> data_values;

  [[nodiscard]] std::string coordinate_text(std::size_t target, std::size_t axis) const;
  [[nodiscard]] std::vector<double> on_grid(std::span<const double> at_targets) const; // with NaN at the other nodes
};

// Whether the name ends in the extension of a format.
bool is_output_name(const std::string &path);
bool is_geotiff_name(const std::string &path);
bool needs_grid(const std::string &path);

// Refuses, before any computation, a format that does not suit the grid. Without a grid there are no counts.
void check_output(const std::string &path, std::span<const double> grid_counts);

void write_output(const std::string &path, const Results &results);

} // namespace kriging
