// Distances between panels, and the search for those that are close.
#pragma once

#include "shapes.hpp"

#include <functional>
#include <optional>

namespace bem {

// The mean of 1 / r over a panel, seen from its centroid.
double centre_potential(const Panel &panel);

// The first may be a point.
double distance(const Panel &a, const Panel &b);

// Calls `visit` once for each pair of panels whose bounding boxes meet, each widened by `margin` times its panel's radius.
// With `groups`, which has a number for each panel, only for those of different groups.
void for_each_close_pair(std::span<const Panel> panels, double margin, std::span<const int> groups,
                         const std::function<void(int, int)> &visit);

} // namespace bem
