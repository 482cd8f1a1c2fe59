// The potential and the field of a unit density on a polygon in the plane z = 0, at several points at once.
#pragma once

#include <petsch2/triangle.hpp>

#include <span>

namespace h2::bem {

struct PlaneEdge {
  double x, y, tangent_x, tangent_y, length; // from (x, y), counterclockwise
};

// Maps x to the polygon's frame: coordinate k is axes[k] . (x - origin).
struct Frame {
  Point origin;
  std::array<Point, 3> axes;
  double in_plane = 0; // a height that may be rounding

  [[nodiscard]] Point turned(Point v) const { return {dot(axes[0], v), dot(axes[1], v), dot(axes[2], v)}; }
  [[nodiscard]] Point operator()(Point x) const { return turned(x - origin); }
};

// Gives `factor` times the potential at each point; or with `directions`, times the field along each. In the plane itself, the field has no
// normal part.
void evaluate_polygon(std::span<const PlaneEdge> edges, const Frame &frame, double factor, std::span<const Point> points,
                      std::span<const Point> directions, std::span<double> values);

} // namespace h2::bem
