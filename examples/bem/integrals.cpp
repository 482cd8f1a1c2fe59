#include "integrals.hpp"

#include "quadrature.hpp"

#include <numbers>

namespace bem {
namespace {

// As std::log1p, in a fraction of its time. The second term restores what rounding took from 1 + x.
double log_one_plus(double x)
{
  const double sum = 1 + x;
  return std::log(sum) + (x - (sum - 1)) / sum;
}

} // namespace

ChargedTriangle::ChargedTriangle(const Triangle &triangle)
{
  const auto lengths = triangle.edge_lengths();
  const auto longest = std::ranges::max_element(lengths);
  const Triangle t = triangle.rotated(static_cast<int>(longest - lengths.begin()));

  origin_ = t[0];
  unit_length_ = *longest;
  const Point along = unit(t[1] - t[0]), normal = unit(cross(along, t[2] - t[0])), across = unit(cross(normal, along));
  axes_ = {(1 / unit_length_) * along, (1 / unit_length_) * across, (1 / unit_length_) * cross(along, across)};

  const Point apex = to_frame(t[2]);
  const Triangle flat{{Point{0, 0, 0}, Point{1, 0, 0}, Point{apex.x, apex.y, 0}}};
  area_ = apex.y / 2;
  for (int k = 0; k < 3; ++k) {
    const Point edge = flat[k + 1] - flat[k];
    const double length = norm(edge);
    edges_[k] = {flat[k].x, flat[k].y, edge.x / length, edge.y / length, length};
  }
}

Point ChargedTriangle::to_frame(Point x) const
{
  const Point offset = x - origin_;
  return {dot(axes_[0], offset), dot(axes_[1], offset), dot(axes_[2], offset)};
}

// By the divergence theorem in the plane, the integral is sum_k p_k log((R1 + s1) / (R0 + s0)) - h Omega. Here h is the
// height of x, p_k the signed distance from its foot to edge k, s0 and s1 the edge's ends as measured along it from that
// foot, R0 and R1 their distances from x, and Omega the solid angle.
double ChargedTriangle::potential(Point x) const
{
  const Point q = to_frame(x);
  const double h = std::abs(q.z);
  std::array<double, 3> reach{};
  for (int k = 0; k < 3; ++k) reach[k] = norm(q - Point{edges_[k].x, edges_[k].y, 0});

  double sum = 0, cosine = 1, sine = 0; // Omega is the argument of cosine + i sine
  bool above_triangle = true;
  for (int k = 0; k < 3; ++k) {
    const Edge &edge = edges_[k];
    const double dx = edge.x - q.x, dy = edge.y - q.y;
    const double p = dx * edge.tangent_y - dy * edge.tangent_x;
    const double s0 = dx * edge.tangent_x + dy * edge.tangent_y, s1 = s0 + edge.length;
    const double r0 = reach[k], r1 = reach[(k + 1) % 3], to_line = p * p + h * h;
    above_triangle = above_triangle && p >= 0;
    if (std::abs(p) < 1e-30) continue;

    // R0 + R1 - length, with no cancellation next to the edge.
    const double detour = (s0 < 0 ? to_line / (r0 - s0) : r0 + s0) + (s1 > 0 ? to_line / (r1 + s1) : r1 - s1);
    sum += p * log_one_plus(2 * edge.length / detour);

    // The edge adds atan(p s1 / d1) - atan(p s0 / d0) to Omega.
    const double d0 = to_line + h * r0, d1 = to_line + h * r1;
    const double c = d0 * d1 + p * p * s0 * s1, s = p * (s1 * d0 - s0 * d1);
    const double turned = cosine * c - sine * s;
    sine = cosine * s + sine * c;
    cosine = turned;
  }
  if (h > 0) {
    const double angle = std::atan2(sine, cosine); // Omega can pass pi only above the triangle
    sum -= h * (above_triangle && angle < 0 ? angle + 2 * std::numbers::pi : std::abs(angle));
  }
  return sum / (area_ * unit_length_);
}

double ChargedTriangle::distance(Point x) const
{
  const Point q = to_frame(x);
  double nearest = HUGE_VAL; // squared, in the plane
  bool above_triangle = true;
  for (const Edge &edge : edges_) {
    const double dx = q.x - edge.x, dy = q.y - edge.y;
    const double p = dy * edge.tangent_x - dx * edge.tangent_y, s = dx * edge.tangent_x + dy * edge.tangent_y;
    const double past_end = s - std::clamp(s, 0.0, edge.length);
    nearest = std::min(nearest, p * p + past_end * past_end);
    above_triangle = above_triangle && p >= 0;
  }
  return unit_length_ * std::sqrt(q.z * q.z + (above_triangle ? 0 : nearest));
}

namespace {

// For the estimated error of the lower of two nested rules. The higher one, which is used, is mostly far better.
constexpr double tolerance = 1e-5;

double mean_over_segment(Point a, Point b, const ChargedTriangle &source)
{
  // The substitution t = s^2 (3 - 2 s) softens the t log t at an end that touches the source.
  return integrate_interval([&](double s) { return 6 * s * (1 - s) * source.potential(a + s * s * (3 - 2 * s) * (b - a)); }, tolerance);
}

double mean_over_triangle(const Triangle &triangle, const ChargedTriangle &source)
{
  // The square's side u = 0 collapses onto the sharpest corner, so u runs along a sliver and v across it.
  const auto lengths = triangle.edge_lengths();
  const Triangle t = triangle.rotated(static_cast<int>(std::ranges::min_element(lengths) - lengths.begin()) + 2);
  return integrate_square([&](double u, double v) { return 2 * u * source.potential(t[0] + u * (t[1] - t[0] + v * (t[2] - t[1]))); },
                          tolerance);
}

} // namespace

double mutual_potential(const Triangle &small, const Triangle &large, double separation)
{
  const ChargedTriangle source(large);
  if (source.distance(small.centroid()) > separation * small.radius() || small[0] == small[1]) {
    const auto nodes = three_point_rule(small);
    return (source.potential(nodes[0]) + source.potential(nodes[1]) + source.potential(nodes[2])) / 3;
  }

  // Scaling both triangles about a common corner scales the integral by the third power. The derivative of that identity
  // leaves only the two edges opposite that corner.
  for (int i = 0; i < 3; ++i)
    for (int j = 0; j < 3; ++j)
      if (small[i] == large[j])
        return 2.0 / 3 *
               (mean_over_segment(small[i + 1], small[i + 2], source) +
                mean_over_segment(large[j + 1], large[j + 2], ChargedTriangle(small)));

  return mean_over_triangle(small, source);
}

} // namespace bem
