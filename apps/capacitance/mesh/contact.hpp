// Where triangles meet without sharing corners, as the bodies of a CAD assembly do.
#pragma once

#include "mesh.hpp"
#include "topology.hpp"

namespace bem {

// A gap under this fraction of the shortest edge beside it may be rounding.
inline constexpr double least_gap = 1e-5;

// Calls `visit` once for each pair of triangles whose bounding boxes meet or nearly do; with `groups`, only across groups.
void for_each_neighbor(const std::vector<Triangle> &triangles, std::span<const int> groups, const std::function<void(int, int)> &visit);

// The distance between two triangles, over the shortest of their edges.
double relative_gap(const Triangle &a, const Triangle &b);

// For each triangle, the first one of its connected part. Those of one tag connect where their relative gap is at most `gap`.
std::vector<int> connected_parts(const Mesh &mesh, double gap);

// Whether the centroid of either triangle lies over the other, and within `least_gap` of it.
bool lie_face_to_face(const Triangle &a, const Triangle &b);

// Marks triangles that others of the same group lie over, such that the unmarked ones still cover the surface. With both
// layers, the matrix would be singular. Interfaces are left alone.
std::vector<bool> find_covered(const std::vector<Triangle> &triangles, std::span<const int> groups);

} // namespace bem
