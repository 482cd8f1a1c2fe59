// Surface meshes from STL, OBJ, OFF, PLY and Gmsh files.
#pragma once

#include "capacitance/triangle.hpp"

#include <cstdint>
#include <map>
#include <string>
#include <vector>

namespace bem {

inline constexpr std::size_t max_triangles = 20'000'000;

// The faces of a file, cut into triangles and not yet cleaned.
struct Mesh {
  std::vector<Triangle> triangles;
  std::vector<std::int64_t> tags; // each triangle's physical tag, or 0
  std::map<std::int64_t, std::string> tag_names;
};

// The extension of `path`, in any letter case, gives the format. A fault throws text::FileError.
Mesh parse_mesh(std::string bytes, const std::string &path);

} // namespace bem
