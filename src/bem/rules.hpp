// Fixed rules of quadrature on panels. Their weights add up to 1.
#pragma once

#include <petsch2/panel.hpp>

#include <numbers>

namespace h2::bem {

// Gauss's rules on [0, 1], by their number of nodes.
inline constexpr int max_order = 32;

struct GaussRule {
  std::vector<double> nodes, weights;
};

const GaussRule &gauss_rule(int order);

using Orders = std::array<int, 2>; // along u and v

// A product of Gauss's rules, with one array for each coordinate so that loops over them vectorize.
struct Nodes {
  static constexpr int capacity = 96;
  using Values = std::array<double, capacity>;

  Nodes(const Panel &panel, const AreaShare &share, Orders orders);

  [[nodiscard]] Point operator[](int i) const { return {x[i], y[i], z[i]}; }

  int size = 0;
  Values x, y, z, weights;
};

// Three nodes of degree 2 on a triangle, Gauss's four on a quadrilateral, and one on a point.
struct FarRule {
  explicit FarRule(const Panel &panel)
  {
    nodes.fill(panel[0]);
    size = panel.is_point() ? 1 : panel.sides();
    weights = size == 1   ? std::array{1.0, 0.0, 0.0, 0.0}
              : size == 3 ? std::array{1.0 / 3, 1.0 / 3, 1.0 / 3, 0.0}
                          : std::array{0.25, 0.25, 0.25, 0.25};
    const Point sum = panel[0] + panel[1] + panel[2];
    for (int k = 0; k < 3 && size == 3; ++k) nodes[k] = 1.0 / 6 * sum + 0.5 * panel[k];
    if (size < 4) return;
    const AreaShare share(panel);
    const Point middle = 0.25 * (sum + panel[3]), twist = (panel[2] - panel[3]) - (panel[1] - panel[0]);
    const Point along = panel.axis(0), across = panel.axis(1);
    for (int k = 0; k < 4; ++k) {
      const double u = (k < 2 ? -0.5 : 0.5) * std::numbers::inv_sqrt3, v = (k % 2 == 0 ? -0.5 : 0.5) * std::numbers::inv_sqrt3;
      nodes[k] = middle + u * along + v * across + u * v * twist;
      weights[k] *= share(0.5 + u, 0.5 + v);
    }
  }

  int size = 0;
  std::array<Point, 4> nodes; // those past `size` repeat the first corner, with no weight
  std::array<double, 4> weights{};
};

} // namespace h2::bem
