// From the faces of a file to the surface of a set of conductors.
#pragma once

#include "mesh.hpp"

namespace bem {

// The capacitance matrix is dense, and the solve holds a vector for each conductor.
inline constexpr std::size_t max_conductors = 1000;

enum class Grouping {
  tags,  // each physical tag is a conductor, and so is each connected part that has none
  parts, // each connected part is
  one    // the whole mesh is
};

// Triangles of positive area, none lying on others of its conductor. Their orientation does not matter.
struct Surface {
  std::vector<Triangle> triangles;
  std::vector<int> conductor_of; // each triangle's, from 0
  std::vector<std::string> conductor_names;
};

// What cleaning found, for the user to hear of.
struct Findings {
  std::size_t without_area = 0, repeated = 0; // triangles skipped
  std::size_t moved_corners = 0;              // onto a corner that differed by rounding
  std::size_t open_edges = 0;                 // of one triangle only
  bool conductors_touch = false;
};

// Tagged conductors come first, by tag; connected parts follow in the file's order. A fault throws text::FileError for `path`.
Surface make_surface(Mesh mesh, Grouping grouping, const std::string &path, Findings &findings);

// Cuts each triangle into four, `times` times, and then halves edges until none is longer than `max_edge`. The shape stays.
void refine(Surface &surface, int times, double max_edge = HUGE_VAL);

// The distinct corners of some triangles, and each triangle's indices among them.
struct SharedCorners {
  explicit SharedCorners(const std::vector<Triangle> &triangles);

  std::vector<Point> points;
  std::vector<std::array<int, 3>> faces;
};

} // namespace bem
