// A picture of values on a surface.
#pragma once

#include "geometry/shapes.hpp"

#include <span>
#include <string>

namespace bem {

struct Figure {
  std::string title, note;
  std::string label;                 // of the values
  std::string length_unit;           // or none
  double azimuth = 0, elevation = 0; // of the viewer, in degrees
};

// A parallel projection with z up, in a box with axes. Throws a text::FileError.
void save_picture(const std::string &path, std::span<const Triangle> triangles, std::span<const double> values, const Figure &figure);

} // namespace bem
