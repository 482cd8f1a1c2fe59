// The points at which a solution is held against its boundary conditions.
#pragma once

#include "mesh/elements.hpp"

namespace bem {

// Each element has a sample next to each side of its framed() form, and one in its middle.
inline constexpr int samples_per_element = 5;
inline constexpr int middle_sample = 4;

// The point of another conductor that faces a sample across a gap.
struct Mirror {
  std::size_t sample;
  int element;
  double gap;
};

struct Samples {
  explicit Samples(std::span<const Element> elements);

  std::vector<Point> points; // those of the elements, and then those of the mirrors
  std::vector<Mirror> mirrors;
  std::vector<Point> on_interfaces, normals; // those of the points at which the normal field is wanted too
};

// For each element, the charge that it takes when all the surface within its own length rises by 1 V. On a wire that is far more than
// on a plane. It is 0 for those that are not slender.
std::vector<double> shares_of_capacitance(std::span<const Element> elements);

} // namespace bem
