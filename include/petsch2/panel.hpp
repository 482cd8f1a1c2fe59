// The flat pieces of surface that carry the unknowns, for C++. The library and its programs share this header, which is no stable
// interface.
#pragma once

#include "triangle.hpp"

#include <span>
#include <vector>

namespace h2::bem {

// The point at the fraction t of the way from a to b. Both ends are exact, so that the pieces of a panel share their corners.
inline Point between(Point a, Point b, double t)
{
  return t == 1 ? b : a + t * (b - a);
}

struct Interval {
  double low = 0, high = 1;

  [[nodiscard]] double length() const { return high - low; }
};

// A convex quadrilateral, as the bilinear image of the unit square. Side k joins corners k and k + 1. A triangle repeats its first
// corner, so that its side 3 has no length, and a point has four equal corners.
//
//   v  3 --2-- 2
//   ^  3       1
//   |  0 --0-- 1  -> u
struct Panel {
  std::array<Point, 4> corners;

  Panel() = default;
  Panel(Point a, Point b, Point c, Point d) : corners{a, b, c, d} {}
  Panel(const Triangle &t) : corners{t[0], t[1], t[2], t[0]} {}
  explicit Panel(Point p) : corners{p, p, p, p} {}

  [[nodiscard]] bool is_point() const { return corners[0] == corners[1]; }
  [[nodiscard]] int sides() const { return corners[3] == corners[0] ? 3 : 4; }
  [[nodiscard]] const Point &operator[](int k) const { return corners[k % 4]; } // k + 1 also wraps around for a triangle
  [[nodiscard]] double side_length(int k) const { return norm((*this)[k + 1] - (*this)[k]); }

  [[nodiscard]] Point vector_area() const { return 0.5 * cross(corners[2] - corners[0], corners[3] - corners[1]); }
  [[nodiscard]] double area() const { return norm(vector_area()); }

  [[nodiscard]] Point centroid() const
  {
    const Triangle first{{corners[0], corners[1], corners[2]}};
    if (sides() == 3) return first.centroid();
    return between(Triangle{{corners[0], corners[2], corners[3]}}.centroid(), first.centroid(), first.area() / area());
  }

  // Of the smallest ball around the centroid that holds the panel.
  [[nodiscard]] double radius() const
  {
    const Point c = centroid();
    return std::max({norm(corners[0] - c), norm(corners[1] - c), norm(corners[2] - c), norm(corners[3] - c)});
  }

  [[nodiscard]] Point at(double u, double v) const
  {
    return between(between(corners[0], corners[3], v), between(corners[1], corners[2], v), u);
  }

  [[nodiscard]] Panel piece(Interval u, Interval v) const
  {
    return {at(u.low, v.low), at(u.high, v.low), at(u.high, v.high), at(u.low, v.high)};
  }

  // From the middle of one side to that of the other, along u (0) or v (1).
  [[nodiscard]] Point axis(int direction) const
  {
    const Point diagonal = corners[2] - corners[0];
    return direction == 0 ? midpoint(diagonal, corners[1] - corners[3]) : midpoint(diagonal, corners[3] - corners[1]);
  }

  // The panel's shadow on a line through `origin`.
  [[nodiscard]] Interval shadow(Point origin, Point direction) const
  {
    const auto place = [&](int k) { return dot(corners[k] - origin, direction); };
    return {std::min(std::min(place(0), place(1)), std::min(place(2), place(3))),
            std::max(std::max(place(0), place(1)), std::max(place(2), place(3)))};
  }

  [[nodiscard]] double extent(Point direction) const { return shadow(corners[0], direction).length(); }

  // The same panel, starting at corner k.
  [[nodiscard]] Panel rotated(int k) const
  {
    if (sides() == 3) return Triangle{{corners[0], corners[1], corners[2]}}.rotated(k);
    return {(*this)[k], (*this)[k + 1], (*this)[k + 2], (*this)[k + 3]};
  }

  [[nodiscard]] int shortest_side() const
  {
    return std::ranges::min(std::span(side_numbers).first(sides()), {}, [&](int k) { return side_length(k); });
  }

  [[nodiscard]] int longest_side() const
  {
    return std::ranges::max(side_numbers, {}, [&](int k) { return side_length(k); });
  }

  // The panel itself, or its halves on either side of the shorter diagonal.
  [[nodiscard]] std::vector<Triangle> triangles() const
  {
    if (sides() == 3) return {{{corners[0], corners[1], corners[2]}}};
    const Panel p = rotated(shorter_diagonal());
    return {{{p[0], p[1], p[2]}}, {{p[2], p[3], p[0]}}};
  }

  // The corner, 0 or 1, at which it starts.
  [[nodiscard]] int shorter_diagonal() const { return norm(corners[2] - corners[0]) <= norm(corners[3] - corners[1]) ? 0 : 1; }

private:
  static constexpr std::array side_numbers{0, 1, 2, 3};
};

// The share of a panel's area for each du dv, which is linear in u and v.
class AreaShare {
public:
  explicit AreaShare(const Panel &p)
  {
    const Point area = p.vector_area();
    const Point twist = (p[2] - p[3]) - (p[1] - p[0]);
    along_u_ = dot(cross(p.axis(0), twist), area) / dot(area, area);
    along_v_ = dot(cross(twist, p.axis(1)), area) / dot(area, area);
  }

  double operator()(double u, double v) const { return 1 + along_u_ * (u - 0.5) + along_v_ * (v - 0.5); }
  [[nodiscard]] double slope(int direction) const { return direction == 0 ? along_u_ : along_v_; }

private:
  double along_u_, along_v_;
};

// The shortest way from the segment a + [0, 1] step_a to the segment b + [0, 1] step_b.
inline Point bridge(Point a, Point step_a, Point b, Point step_b)
{
  const auto place = [](Point offset, Point step) { return std::clamp(dot(offset, step) / (dot(step, step) + 1e-300), 0.0, 1.0); };
  const Point normal = cross(step_a, step_b);
  const double s = std::clamp(dot(cross(b - a, step_b), normal) / (dot(normal, normal) + 1e-300), 0.0, 1.0);
  const Point on_b = (b - a) + place((a - b) + s * step_a, step_b) * step_b;
  return on_b - place(on_b, step_a) * step_a;
}

// The fraction of the way from a to b at which that segment passes through the plane of the panel.
inline std::optional<double> crossing(Point a, Point b, const Panel &panel)
{
  const double from = dot(panel.vector_area(), a - panel[0]);
  const double to = dot(panel.vector_area(), b - panel[0]);
  if (std::min(from, to) >= 0 || std::max(from, to) <= 0) return std::nullopt;
  return from / (from - to);
}

inline Point nearest_point(const Panel &panel, Point x)
{
  const Point normal = panel.vector_area();
  Point way{HUGE_VAL, 0, 0};
  for (int k = 0; k < panel.sides(); ++k) {
    const Point side = panel[k + 1] - panel[k];
    if (dot(cross(side, x - panel[k]), normal) >= 0) continue;
    const Point to_side = panel[k] - x + std::clamp(dot(x - panel[k], side) / dot(side, side), 0.0, 1.0) * side;
    if (dot(to_side, to_side) < dot(way, way)) way = to_side;
  }
  return x + (std::isinf(way.x) ? dot(panel[0] - x, normal) / dot(normal, normal) * normal : way);
}

} // namespace h2::bem
