// A picture of values on a surface.
#pragma once

#include "common/image.hpp"
#include "triangle.hpp"

#include <span>

namespace bem {

// A parallel projection with z up, from the direction that the angles give in degrees. A charge density is infinite at sharp
// edges, so the colour scale leaves out the highest and the lowest hundredth of the area.
picture::Image render(std::span<const Triangle> triangles, std::span<const double> values, double azimuth, double elevation);

} // namespace bem
