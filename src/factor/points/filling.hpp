// Fills a factor of points for a kernel, with the number of neighbours that the rule chooses.
#pragma once

#include "factor/points/point_factor.hpp"
#include "factor/points/point_order.hpp"

namespace h2 {

struct FilledByPoints {
  std::unique_ptr<PointFactor> factor; // null if points do not suffice
  Index neighbors = 0;
};

// For `scale` times the sum of the kernel and the order's nuggets. A product takes `product_flops` for each point. Collective.
FilledByPoints fill_by_points(PointOrder &order, const Kernel &kernel, Real scale, Real product_flops);

} // namespace h2
