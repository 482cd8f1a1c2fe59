#include "bem/charged_panel.hpp"

namespace h2::bem {

// By Biot and Savart's law for a current around the panel.
Point dipole_gradient(const Panel &panel, Point x)
{
  Point sum;
  for (int k = 0; k < panel.sides(); ++k) {
    const Point a = panel[k] - x, b = panel[k + 1] - x, across = cross(a, panel[k + 1] - panel[k]);
    if (norm(across) <= coordinate_rounding * (norm(x) + norm(a)) * panel.side_length(k)) continue;
    const double product = norm(a) * norm(b);
    const double opening = dot(a, b) > 0 ? product + dot(a, b) : dot(across, across) / (product - dot(a, b)); // with no cancellation
    sum = sum - (norm(a) + norm(b)) / (product * opening) * across;
  }
  return (1 / panel.area()) * sum;
}

ChargedPanel::ChargedPanel(const Panel &panel) : sides_(panel.sides())
{
  const Panel t = panel.rotated(panel.longest_side());
  frame_.origin = t[0];
  unit_length_ = t.side_length(0);
  const Point along = unit(t[1] - t[0]);
  const Point normal = unit(cross(along, (t[2] - t[0]) + (t[3] - t[0])));
  const Point across = unit(cross(normal, along));
  frame_.axes = {(1 / unit_length_) * along, (1 / unit_length_) * across, (1 / unit_length_) * cross(along, across)};
  frame_.in_plane = 1e-12 + coordinate_rounding * norm(t[0]) / unit_length_;

  const Point third = frame_(t[2]);
  const Point fourth = frame_(t[3]);
  const Panel flat{{0, 0, 0}, {1, 0, 0}, {third.x, third.y, 0}, {fourth.x, fourth.y, 0}};
  area_ = flat.vector_area().z;
  for (int k = 0; k < sides_; ++k) {
    const Point edge = flat[k + 1] - flat[k];
    const double length = norm(edge);
    edges_[k] = {flat[k].x, flat[k].y, edge.x / length, edge.y / length, length};
  }
}

void ChargedPanel::evaluate(std::span<const Point> points, std::span<const Point> directions, std::span<double> values) const
{
  evaluate_polygon(edges(), frame_, 1 / (area_ * unit_length_), points, directions, values);
}

double ChargedPanel::potential(Point x) const
{
  double value = 0;
  evaluate({&x, 1}, {}, {&value, 1});
  return value;
}

// Dirac's potential of a monopole, with its string pointing away from x, is a rotated gradient in the plane. So its integral is
// that of log(R + h) along the edges, times their tangents. Terms that cancel around the panel are left out.
Point ChargedPanel::vector_potential(Point x) const
{
  const Point q = frame_(x);
  const double h = std::abs(q.z);
  Point sum;
  for (const PlaneEdge &edge : edges()) {
    const double dx = edge.x - q.x;
    const double dy = edge.y - q.y;
    const double p = dx * edge.tangent_y - dy * edge.tangent_x;
    const double start = dx * edge.tangent_x + dy * edge.tangent_y;
    const double to_line = p * p + h * h + 1e-60; // keeps the quotients finite on the edge's line
    const auto primitive = [&](double s) {
      const double r = std::sqrt(s * s + to_line);
      return s * std::log(r + h) + h * std::asinh(s / std::sqrt(to_line)) + p * std::atan(p * s / (to_line + h * r));
    };
    sum = sum + (primitive(start + edge.length) - primitive(start)) * (edge.tangent_x * frame_.axes[0] + edge.tangent_y * frame_.axes[1]);
  }
  return (1 / area_) * sum;
}

double ChargedPanel::distance(Point x) const
{
  const Point q = frame_(x);
  double nearest = HUGE_VAL; // squared, in the plane
  bool above_panel = true;
  for (const PlaneEdge &edge : edges()) {
    const double dx = q.x - edge.x, dy = q.y - edge.y;
    const double p = dy * edge.tangent_x - dx * edge.tangent_y, s = dx * edge.tangent_x + dy * edge.tangent_y;
    const double past_end = s - std::clamp(s, 0.0, edge.length);
    nearest = std::min(nearest, p * p + past_end * past_end);
    above_panel = above_panel && p >= 0;
  }
  return unit_length_ * std::sqrt(q.z * q.z + (above_panel ? 0 : nearest));
}

} // namespace h2::bem
