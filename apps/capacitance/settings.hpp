// The options of ex3.
#pragma once

#include "common/driver.hpp"
#include "mesh/surface.hpp"
#include "torus.hpp"

#include <optional>

namespace bem {

enum class Rule { galerkin, centroid };

struct PointCharge {
  Point position;
  double charge; // over 4 pi eps0, so that its potential is charge / r
};

// A file's name is empty if it was not given.
struct Settings {
  std::string mesh;
  PetscInt torus = 0; // triangles
  Grouping grouping = Grouping::tags;
  PetscInt refine = 0;
  PetscReal max_edge = HUGE_VAL;
  std::optional<double> metres; // in the mesh's unit of length

  Rule rule = Rule::galerkin;
  Diagonal diagonal = Diagonal::exact;
  PetscReal near = 2;

  std::vector<double> voltages;
  std::optional<PointCharge> source;

  std::string output, picture;
  std::array<PetscReal, 2> picture_angles{30, 30}; // azimuth and elevation, in degrees
  std::string potential_at, potential_output;
  std::vector<std::string> columns; // of potential_at
  std::string encoding;             // likewise

  // Refuses values and combinations that make no sense. Collective.
  PetscErrorCode set_from_options();
};

} // namespace bem
