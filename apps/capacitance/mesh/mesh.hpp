// Surface meshes from STL, OBJ, OFF, PLY and Gmsh files.
#pragma once

#include "capacitance/geometry/triangle.hpp"

#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <vector>

namespace bem {

inline constexpr std::size_t max_triangles = 20'000'000;

// How a file ends whose format has neither counts nor an end mark, so that only its surface can show a cut.
struct Ending {
  std::size_t line = 0;
  bool is_within_a_line = false;
  bool starts_a_body = false;        // with a name or with vertices that no face follows
  std::ptrdiff_t spare_vertices = 0; // in no face
};

// The faces of a file, cut into triangles and not yet cleaned.
struct Mesh {
  std::vector<Triangle> triangles;
  std::vector<std::int64_t> tags; // each triangle's physical tag, or 0
  std::map<std::int64_t, std::string> tag_names;
  std::optional<Ending> ending = {};
};

// The extension of `path`, in any letter case, gives the format. A fault throws text::FileError.
Mesh parse_mesh(std::string bytes, const std::string &path);
Mesh read_mesh(const std::string &path);

// For a message.
std::string spell(double number, int digits = 6);
std::string spell(Point p);

} // namespace bem
