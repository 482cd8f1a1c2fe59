// From the faces of a file to the surface of a set of conductors.
#pragma once

#include "mesh.hpp"

namespace bem {

// The capacitance matrix is dense, and the solve holds a vector for each conductor.
inline constexpr std::size_t max_conductors = 1000;

enum class Grouping {
  tags,  // each physical tag is a conductor, and so is each solid that has none; the normals tell its cavities
  parts, // each connected part is
  one,   // the whole mesh is
  solids // each connected part is, with those just inside it as the walls of its cavities
};

// Triangles of positive area, none lying on others of its conductor.
struct Surface {
  std::vector<Triangle> triangles;
  std::vector<int> conductor_of; // each triangle's, from 0, or interface_tag
  std::vector<std::string> conductor_names;
  std::vector<Media> media = {};        // each triangle's, or none in free space
  std::vector<Origin> origins = {};     // of a deck
  std::vector<std::string> labels = {}; // the conductors' names as the file has them, or else as above
};

// What cleaning found, for the user to hear of.
struct Findings {
  std::size_t without_area = 0, repeated = 0; // triangles skipped
  std::size_t moved_corners = 0;              // onto a corner that differed by rounding
  std::size_t open_edges = 0;                 // of one triangle only
};

// Tagged conductors come first, by tag; connected parts follow in the file's order. A fault throws text::FileError for `path`.
Surface make_surface(Mesh mesh, Grouping grouping, const std::string &path, Findings &findings);

// A height under a billionth of the length, or under the rounding of the coordinates, is no height.
bool has_area(const Triangle &t);

} // namespace bem
