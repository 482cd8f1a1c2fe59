#include "torus.hpp"

#include "geometry/proximity.hpp"

#include <numbers>

namespace bem {

std::vector<Triangle> wavy_torus(std::size_t triangles, double centre, double tube, double wave)
{
  const long around = std::max(3L, std::lround(std::sqrt(static_cast<double>(triangles) / 6)));
  const long along = 3 * around;

  const auto node = [&](long i, long j) {
    const double u = 2 * std::numbers::pi * static_cast<double>(i % along) / static_cast<double>(along);
    const double v = 2 * std::numbers::pi * static_cast<double>(j % around) / static_cast<double>(around);
    const double radius = centre + wave * std::sin(5 * u) + tube * std::cos(v);
    return Point{radius * std::cos(u), radius * std::sin(u), tube * std::sin(v)};
  };

  std::vector<Triangle> surface;
  surface.reserve(2 * along * around);
  for (long i = 0; i < along; ++i)
    for (long j = 0; j < around; ++j) {
      surface.push_back({{node(i, j), node(i + 1, j), node(i + 1, j + 1)}});
      surface.push_back({{node(i, j), node(i + 1, j + 1), node(i, j + 1)}});
    }
  return surface;
}

double centroid_rule_diagonal(const Triangle &triangle, Diagonal kind)
{
  const Point c = triangle.centroid();
  if (kind == Diagonal::exact) return centre_potential(triangle);
  if (kind == Diagonal::paper) return 3 / (norm(triangle[0] - c) + norm(triangle[1] - c) + norm(triangle[2] - c));
  return 1 / 0.01;
}

} // namespace bem
