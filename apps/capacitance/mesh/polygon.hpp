// Cuts polygons into triangles.
#pragma once

#include "capacitance/geometry/shapes.hpp"

#include <span>
#include <vector>

namespace bem {

// Appends triangles that cover a roughly flat polygon of three or more corners, convex or not, or returns false on finding
// that its outline crosses itself. The cuts do not depend on the first corner or the direction, so a face that is listed twice
// gives the same triangles twice. A polygon with no area gives a triangle with none.
bool triangulate(std::span<const Point> corners, std::vector<Triangle> &triangles);

} // namespace bem
