// Integrals of 1/r over flat triangles, accurate at any distance and for any shape.
#pragma once

#include "triangle.hpp"

namespace bem {

// A unit charge, spread evenly over a triangle of positive area.
class ChargedTriangle {
public:
  explicit ChargedTriangle(const Triangle &triangle);

  // The mean of 1 / |x - y| over y in the triangle, in closed form, for any x.
  [[nodiscard]] double potential(Point x) const;

  // A field whose circulation around a loop is the flux of grad potential() through it, if the loop stays on the side of the
  // triangle to which its vector area points. On the other side it has the opposite sign.
  [[nodiscard]] Point vector_potential(Point x) const;

  // From x to the nearest point of the triangle.
  [[nodiscard]] double distance(Point x) const;

private:
  struct Edge {
    double x, y, tangent_x, tangent_y, length; // from (x, y)
  };

  // The frame has the longest edge as its unit x vector, and the triangle in z = 0, y >= 0. Slivers lose no digits in it.
  [[nodiscard]] Point to_frame(Point x) const;

  Point origin_;
  std::array<Point, 3> axes_;
  std::array<Edge, 3> edges_{};
  double unit_length_, area_; // the area is in the frame's units
};

// The nodes of the rule of degree 2 with three equal weights.
inline std::array<Point, 3> three_point_rule(const Triangle &triangle)
{
  const Point c = triangle.centroid();
  return {midpoint(c, triangle[0]), midpoint(c, triangle[1]), midpoint(c, triangle[2])};
}

// The mean of 1 / |x - y| over x in `small` and y in `large`, however close they are. The first may be a single point.
// Either order is right, but this one is faster. Three points stand in for `small` once it is more than `separation` times
// its radius away from `large`, with a relative error of about 0.02 / separation^3. Closer pairs get five digits at a
// separation of 4, and gain as that error falls, up to ten.
double mutual_potential(const Triangle &small, const Triangle &large, double separation);

} // namespace bem
