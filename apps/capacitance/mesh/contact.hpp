// Where triangles meet without sharing corners, as the bodies of a CAD assembly do.
#pragma once

#include "mesh.hpp"

#include <functional>

namespace bem {

// A gap under this fraction of the shortest edge beside it is rounding.
inline constexpr double least_gap = 1e-5;

// Calls `visit` once for each pair of triangles whose bounding boxes meet or nearly do.
void for_each_close_pair(const std::vector<Triangle> &triangles, const std::function<void(int, int)> &visit);

// Whether an edge of either triangle ends on the other or passes through it.
bool touch(const Triangle &a, const Triangle &b);

// Marks triangles that others of the same tag lie over, such that the unmarked ones still cover the surface. With both
// layers, the matrix would be singular.
std::vector<bool> find_covered(const Mesh &mesh);

} // namespace bem
