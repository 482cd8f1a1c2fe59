// Distances between panels, and the search for those that are close.
#pragma once

#include "panel.hpp"

#include <functional>
#include <optional>

namespace bem {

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
std::optional<double> crossing(Point a, Point b, const Panel &panel);

Point nearest_point(const Panel &panel, Point x);

// The first may be a point.
double distance(const Panel &a, const Panel &b);

// Calls `visit` once for each pair of panels whose bounding boxes meet, each widened by `margin` times its panel's radius.
// With `groups`, which has a number for each panel, only for those of different groups.
void for_each_close_pair(std::span<const Panel> panels, double margin, std::span<const int> groups,
                         const std::function<void(int, int)> &visit);

} // namespace bem
