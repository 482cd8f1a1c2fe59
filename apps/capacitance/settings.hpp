// What the command line asks for.
#pragma once

#include "common/program.hpp"
#include "mesh/bodies.hpp"
#include "mesh/surface.hpp"
#include "torus.hpp"

#include <optional>

namespace bem {

using driver::check;

inline constexpr double default_accuracy = 0.01;
inline constexpr std::size_t default_max_panels = 500'000; // which take some gigabytes

enum class Rule { galerkin, centroid };

struct PointCharge {
  Point position;
  double charge; // over 4 pi eps0, so that its potential is charge / r
};

// A file's name is empty if it was not given.
struct Settings {
  std::string mesh;
  std::size_t torus = 0; // triangles
  Grouping grouping = Grouping::tags;
  bool open_surfaces = false;
  std::vector<Dielectric> dielectrics;
  double permittivity = 1; // around them
  int refine = 0;
  double max_edge = HUGE_VAL;
  std::string length_unit;
  std::optional<double> metres; // in that unit

  double accuracy = default_accuracy; // 0 asks for all digits on the mesh as it is
  bool refines = true;
  std::optional<std::size_t> max_panels;
  Rule rule = Rule::galerkin;
  Diagonal diagonal = Diagonal::exact;
  double near = 2;

  std::vector<double> voltages;
  std::optional<PointCharge> source;

  std::string matrix_output, netlist;
  std::string output, picture;
  std::array<double, 2> picture_angles{30, 30}; // azimuth and elevation, in degrees
  std::string potential_at, potential_output;
  bool field = false;
  std::vector<std::string> columns; // of potential_at
  table::Format format;             // likewise

  // Whether the solver's own errors may take up the accuracy.
  [[nodiscard]] bool is_quick() const { return accuracy > 0 && !refines; }
};

extern const driver::Program program;

// Refuses values and combinations that make no sense.
Settings read_settings(const driver::Arguments &arguments);

} // namespace bem
