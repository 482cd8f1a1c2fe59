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
    for (int k = 0; k < size; ++k) weights[k] = 1.0 / size;
    if (size == 3)
      for (int k = 0; k < 3; ++k) nodes[k] = midpoint(panel.centroid(), panel[k]);
    if (size < 4) return;
    const AreaShare share(panel);
    constexpr std::array places{(1 - std::numbers::inv_sqrt3) / 2, (1 + std::numbers::inv_sqrt3) / 2};
    for (int k = 0; k < 4; ++k) {
      nodes[k] = panel.at(places[k / 2], places[k % 2]);
      weights[k] *= share(places[k / 2], places[k % 2]);
    }
  }

  int size = 0;
  std::array<Point, 4> nodes; // those past `size` repeat the first corner, with no weight
  std::array<double, 4> weights{};
};

} // namespace h2::bem
