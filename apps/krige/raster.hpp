// Reads the first band of a GeoTIFF at points. Not collective; throws a text::FileError.
#pragma once

#include <array>
#include <string>
#include <vector>

#include "common/table/table.hpp"

namespace kriging {

using PlanePoint = std::array<double, 2>; // easting and northing, or longitude and latitude

// That of the points.
struct PlaneSystem {
  int code = 0; // of EPSG, if it is known
  bool in_degrees = false;
};

enum class RasterKind {
  quantities, // which are interpolated bilinearly between the middles of the pixels
  classes,    // of which a point takes its own pixel's
  mask        // likewise, but a number such as -9999 is no class
};

// NaN stands for a point outside the raster, or in a pixel without data. If the points' system is known and the raster states
// another, they are converted. The format says what happens to a mark of a missing value that the raster does not declare.
std::vector<double> read_raster(const std::string &path, std::vector<PlanePoint> points, const PlaneSystem &system, RasterKind kind,
                                const table::Format &format);

// How many of its pixels lie along each side of a cell, around the first of the points that the raster holds; or 0.
PlanePoint pixels_along(const std::string &path, const std::vector<PlanePoint> &points, const PlanePoint &sides, const PlaneSystem &system);

} // namespace kriging
