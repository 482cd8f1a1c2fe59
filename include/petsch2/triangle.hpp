// Points and flat triangles in space, for C++. The library and its programs share this header, which is no stable interface.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <compare>
#include <optional>

namespace h2::bem {

struct Point {
  double x = 0, y = 0, z = 0;

  auto operator<=>(const Point &) const = default;

  friend Point operator+(Point a, Point b) { return {a.x + b.x, a.y + b.y, a.z + b.z}; }
  friend Point operator-(Point a, Point b) { return {a.x - b.x, a.y - b.y, a.z - b.z}; }
  friend Point operator*(double s, Point a) { return {s * a.x, s * a.y, s * a.z}; }
  friend double dot(Point a, Point b) { return a.x * b.x + a.y * b.y + a.z * b.z; }
  friend Point cross(Point a, Point b) { return {a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x}; }
  friend double norm(Point a) { return std::sqrt(dot(a, a)); }
  friend Point unit(Point a) { return (1 / norm(a)) * a; }
  friend Point midpoint(Point a, Point b) { return 0.5 * (a + b); }
};

// Beyond this range, the powers of a length that the integrals take would overflow.
inline bool is_in_range(Point p)
{
  return std::abs(p.x) <= 1e30 && std::abs(p.y) <= 1e30 && std::abs(p.z) <= 1e30;
}
inline constexpr const char *out_of_range = "a coordinate is not a number between -1e30 and 1e30";

struct Triangle {
  std::array<Point, 3> corners;

  // Indices wrap around.
  [[nodiscard]] const Point &operator[](int k) const { return corners[k % 3]; }

  [[nodiscard]] Point centroid() const { return (1.0 / 3) * (corners[0] + corners[1] + corners[2]); }
  [[nodiscard]] Point vector_area() const { return 0.5 * cross(corners[1] - corners[0], corners[2] - corners[0]); }
  [[nodiscard]] double area() const { return norm(vector_area()); }

  // Edge k joins corners k and k + 1.
  [[nodiscard]] std::array<double, 3> edge_lengths() const
  {
    return {norm(corners[1] - corners[0]), norm(corners[2] - corners[1]), norm(corners[0] - corners[2])};
  }

  // Of the smallest ball around the centroid that holds the triangle.
  [[nodiscard]] double radius() const
  {
    const Point c = centroid();
    return std::max({norm(corners[0] - c), norm(corners[1] - c), norm(corners[2] - c)});
  }

  // The multiple of `ray` that leads from x into the triangle, if a positive one does.
  [[nodiscard]] std::optional<double> hit(Point x, Point ray) const
  {
    const double side = dot(vector_area(), corners[0] - x);
    for (int k = 0; k < 3; ++k)
      if (side * dot(ray, cross(corners[k] - x, (*this)[k + 1] - corners[k])) <= 0) return std::nullopt;
    return side / dot(vector_area(), ray);
  }

  // The same triangle, starting at corner k.
  [[nodiscard]] Triangle rotated(int k) const { return {{(*this)[k], (*this)[k + 1], (*this)[k + 2]}}; }
};

} // namespace h2::bem
