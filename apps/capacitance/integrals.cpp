#include "integrals.hpp"

#include "quadrature.hpp"

#include <numbers>
#include <optional>
#include <vector>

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

// Dirac's potential of a monopole, with its string pointing away from x, is a rotated gradient in the plane. So its integral is
// that of log(R + h) along the edges, times their tangents. Terms that cancel around the triangle are left out.
Point ChargedTriangle::vector_potential(Point x) const
{
  const Point q = to_frame(x);
  const double h = std::abs(q.z);
  Point sum;
  for (const Edge &edge : edges_) {
    const double dx = edge.x - q.x;
    const double dy = edge.y - q.y;
    const double p = dx * edge.tangent_y - dy * edge.tangent_x;
    const double start = dx * edge.tangent_x + dy * edge.tangent_y;
    const double to_line = p * p + h * h + 1e-60; // keeps the quotients finite on the edge's line
    const auto primitive = [&](double s) {
      const double r = std::sqrt(s * s + to_line);
      return s * std::log(r + h) + h * std::asinh(s / std::sqrt(to_line)) + p * std::atan(p * s / (to_line + h * r));
    };
    sum = sum + (primitive(start + edge.length) - primitive(start)) * (edge.tangent_x * axes_[0] + edge.tangent_y * axes_[1]);
  }
  return (1 / area_) * sum;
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

// For the estimated error of the lower of two nested rules. The higher one, which is used, gains about twice as many digits, and so
// keeps up with three points, whose error falls as the cube of the separation.
double tolerance_for(double separation)
{
  const double ratio = std::min(4 / separation, 1.0);
  return std::max(1e-5 * ratio * std::sqrt(ratio), 1e-10);
}

// From the plane of `t`, along its vector area.
double height_over(const Triangle &t, Point x)
{
  return dot(unit(t.vector_area()), x - t[0]);
}

// The fraction of the way from a to b at which that segment passes through the plane of `t`.
std::optional<double> crossing(Point a, Point b, const Triangle &t)
{
  const double from = dot(t.vector_area(), a - t[0]);
  const double to = dot(t.vector_area(), b - t[0]);
  if (std::min(from, to) >= 0 || std::max(from, to) <= 0) return std::nullopt;
  return from / (from - to);
}

struct Source {
  explicit Source(const Triangle &t) : shape(t), charge(t) {}

  Triangle shape;
  ChargedTriangle charge;
};

// The fractions of the way from a to b at which a source's potential has a kink, or nearly: where the segment passes close by
// a corner or an edge, or through the triangle. An adaptive rule can overlook these. In order, and ending with 1.
std::vector<double> kinks(Point a, Point b, const Source &source)
{
  constexpr double close = 0.1; // of the segment's length
  const Point step = b - a;
  const double length = norm(step);
  std::vector<double> places{1};
  const auto consider = [&](double u) {
    if (u > 1e-9 && u < 1 - 1e-9 && source.charge.distance(a + u * step) < close * length) places.push_back(u);
  };
  consider(crossing(a, b, source.shape).value_or(0));
  for (int k = 0; k < 3; ++k) {
    const Point corner = source.shape[k] - a;
    const Point edge = source.shape[k + 1] - source.shape[k];
    if (norm(cross(corner, step)) < close * length * length) consider(dot(corner, step) / (length * length));
    const Point normal = cross(step, edge);
    const double along_edge = dot(cross(corner, step), normal);
    if (along_edge > 0 && along_edge < dot(normal, normal)) consider(dot(cross(corner, edge), normal) / dot(normal, normal));
  }
  std::ranges::sort(places);
  return places;
}

// The mean along edge k of a function that is smooth away from the source.
template <class Function>
double mean_over_edge(const Triangle &t, int k, const Source &source, const Function &f, Tolerance tolerance)
{
  double sum = 0;
  double from = 0;
  for (const double to : kinks(t[k], t[k + 1], source)) {
    const Point start = t[k] + from * (t[k + 1] - t[k]);
    const Point step = (to - from) * (t[k + 1] - t[k]);
    // The substitution u = s^2 (3 - 2 s) softens the u log u at an end.
    sum += (to - from) * integrate_interval([&](double s) { return 6 * s * (1 - s) * f(start + s * s * (3 - 2 * s) * step); }, tolerance);
    from = to;
  }
  return sum;
}

double mean_over_triangle(const Triangle &triangle, const ChargedTriangle &source, double tolerance)
{
  // The square's side u = 0 collapses onto the sharpest corner, so u runs along a sliver and v across it.
  const auto lengths = triangle.edge_lengths();
  const Triangle t = triangle.rotated(static_cast<int>(std::ranges::min_element(lengths) - lengths.begin()) + 2);
  return integrate_square([&](double u, double v) { return 2 * u * source.potential(t[0] + u * (t[1] - t[0] + v * (t[2] - t[1]))); },
                          {tolerance});
}

double mean_by_three_points(const Triangle &triangle, const ChargedTriangle &source)
{
  const auto nodes = three_point_rule(triangle);
  return (source.potential(nodes[0]) + source.potential(nodes[1]) + source.potential(nodes[2])) / 3;
}

// A point in the plane of the small triangle, about which to scale the pair.
struct Pivot {
  Point point;
  double height = 0; // over the large triangle; if it is not 0, all of that lies on one side of the small one
};

std::optional<Pivot> common_corner(const Triangle &small, const Triangle &large)
{
  for (const Point corner : small.corners)
    if (std::ranges::find(large.corners, corner) != large.corners.end()) return Pivot{corner};
  return std::nullopt;
}

Pivot pivot_of(const Triangle &small, const Triangle &large)
{
  for (int k = 0; k < 3; ++k)
    if (const auto u = crossing(large[k], large[k + 1], small)) return {large[k] + *u * (large[k + 1] - large[k])};
  const Point nearest = std::ranges::min(small.corners, {}, [&](Point x) { return std::abs(height_over(large, x)); });
  return {nearest, height_over(large, nearest)};
}

// The barycentric coordinate of the origin's foot that vanishes on each edge.
std::array<double, 3> edge_weights(const Triangle &t)
{
  const Point area = t.vector_area();
  std::array<double, 3> weights{};
  for (int k = 0; k < 3; ++k) weights[k] = dot(cross(t[k], t[k + 1] - t[k]), area) / (2 * dot(area, area));
  return weights;
}

// Scaling both triangles about a point scales the integral by the third power. The derivative of that identity leaves each
// triangle's potential along the other's edges, and a flux through the large one if the point is off its plane. Stokes' theorem
// takes that to the edges too. So a thin gap, whose kinks cross the whole triangle, costs only a few points on each edge.
// Gives nothing if the terms would cancel too far, as they do for a needle far from the pivot.
std::optional<double> mean_by_edges(Triangle small, Triangle large, Pivot pivot, double tolerance)
{
  constexpr double most_cancellation = 1e5;
  for (Triangle *t : {&small, &large})
    for (Point &corner : t->corners) corner = corner - pivot.point;
  const auto small_weights = edge_weights(small);
  const auto large_weights = edge_weights(large);
  double cancellation = 0;
  for (int k = 0; k < 3; ++k) cancellation += (std::abs(small_weights[k]) + std::abs(large_weights[k])) / 2;
  if (cancellation > most_cancellation) return std::nullopt;

  const Source small_source(small);
  const Source large_source(large);
  const auto edge_term = [&](const Triangle &t, int k, double weight, const Source &source) {
    constexpr double rounding = 1e-13;
    if (std::abs(weight) < rounding) return 0.0;
    const auto potential = [&](Point x) { return source.charge.potential(x); };
    return 2 * weight * mean_over_edge(t, k, source, potential, {std::max(tolerance / cancellation, rounding)});
  };
  double sum = 0;
  for (int k = 0; k < 3; ++k)
    sum += edge_term(small, k, small_weights[k], large_source) + edge_term(large, k, large_weights[k], small_source);
  if (pivot.height == 0) return sum / 3;

  const double weight = (height_over(small, large.centroid()) < 0 ? 1 : -1) * pivot.height / large.area();
  const Tolerance flux_tolerance{0, tolerance * mean_by_three_points(small, large_source.charge)};
  for (int k = 0; k < 3; ++k) {
    const Point step = weight * (large[k + 1] - large[k]);
    const auto circulation = [&](Point x) { return dot(small_source.charge.vector_potential(x), step); };
    sum += mean_over_edge(large, k, small_source, circulation, flux_tolerance);
  }
  return sum / 3;
}

} // namespace

double mutual_potential(const Triangle &small, const Triangle &large, double separation)
{
  const ChargedTriangle source(large);
  if (small[0] == small[1]) return source.potential(small[0]);
  const double radii_apart = source.distance(small.centroid()) / small.radius();
  if (radii_apart > separation) return mean_by_three_points(small, source);

  const double tolerance = tolerance_for(separation);
  std::optional<Pivot> pivot = common_corner(small, large);
  if (!pivot && radii_apart < 1) pivot = pivot_of(small, large); // they may touch
  const std::optional<double> mean = pivot ? mean_by_edges(small, large, *pivot, tolerance) : std::nullopt;
  return mean ? *mean : mean_over_triangle(small, source, tolerance);
}

} // namespace bem
