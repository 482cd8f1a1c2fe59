// Dielectric bodies that a Gmsh file gives as physical volumes, or bounds by physical surfaces.
#pragma once

#include "mesh.hpp"

#include <span>

namespace bem {

struct Dielectric {
  std::string group; // its name, or else its tag
  double permittivity;
};

// Turns those groups into interfaces, and gives every triangle the media on its sides. Where bodies are nested, the inner one holds.
// A face that a body shares with a conductor is the conductor's. A fault throws text::FileError for `path`.
void add_dielectrics(Mesh &mesh, std::span<const Dielectric> dielectrics, double surroundings, const std::string &path);

} // namespace bem
