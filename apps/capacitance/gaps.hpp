// How far each triangle's accurate integrals must reach where two conductors nearly touch.
#pragma once

#include "integrals.hpp"
#include "mesh/contact.hpp"
#include "mesh/surface.hpp"

namespace bem {

// Opposite charges across a gap have an energy in proportion to the gap, to which large entries cancel. The far rule leaves a
// relative error of about 2e-4 (radius / gap) / near^3 in it, as measured on two plates, and the work grows as near^2. Between
// the two, each triangle's `near` is raised by the fourth root of radius / gap.
inline std::vector<double> near_factors(const Surface &surface, double near)
{
  const int count = static_cast<int>(surface.triangles.size());
  std::vector<double> factors(count, near);
  if (surface.conductor_names.size() < 2) return factors;

  // After the triangles come probes, whose bounding boxes hold all that lies within a radius of a centroid.
  std::vector<Triangle> shapes = surface.triangles;
  for (const Triangle &t : surface.triangles) {
    const Point diagonal = t.radius() * Point{1, 1, 1};
    shapes.push_back({{t.centroid() - diagonal, t.centroid(), t.centroid() + diagonal}});
  }
  for_each_close_pair(shapes, [&](int first, int second) {
    const int other = std::min(first, second);
    const int probed = std::max(first, second) - count;
    if (other >= count || probed < 0 || surface.conductor_of[other] == surface.conductor_of[probed]) return;
    const Triangle &t = surface.triangles[probed];
    const double gap = ChargedTriangle(surface.triangles[other]).distance(t.centroid());
    const double raise = std::pow(std::max(gap / t.radius(), least_gap), -0.25);
    factors[probed] = std::max(factors[probed], near * raise);
  });
  return factors;
}

} // namespace bem
