// What the connected parts of a surface are: closed bodies, the walls of cavities, open sheets, or the remains of a cut file.
#pragma once

#include "surface.hpp"

namespace bem {

struct Part {
  std::vector<int> triangles;
  std::vector<std::array<Point, 2>> rim; // the edges that no other triangle continues
  bool is_oriented = true;               // alike on all triangles

  [[nodiscard]] bool is_closed() const { return rim.empty(); }
};

// In the order of their first triangles. `first_of` is as connected_parts() gives it.
std::vector<Part> describe_parts(const std::vector<Triangle> &triangles, std::span<const int> first_of);

// These throw text::FileError for `path`.

// Refuses untagged bodies that are so close that the gap between them may be meant, or may be rounding.
void refuse_doubtful_gaps(const Mesh &mesh, const std::string &path);

// Refuses a file with no end mark whose last body is unfinished.
void refuse_cut_file(const Mesh &mesh, std::span<const Part> parts, const std::string &path);

// For each part, the part that is the outer wall of its solid: itself, unless it is the wall of a cavity. Under Grouping::tags the
// normals tell, and where they cannot, the mesh is refused.
std::vector<int> outer_walls(const Mesh &mesh, std::span<const Part> parts, Grouping grouping, const std::string &path);

} // namespace bem
