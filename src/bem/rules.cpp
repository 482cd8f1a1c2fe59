#include "bem/rules.hpp"

#include <boost/math/special_functions/legendre.hpp>

#include <set>

namespace h2::bem {

const GaussRule &gauss_rule(int order)
{
  static const auto rules = [] {
    std::array<GaussRule, max_order + 1> all;
    for (int n = 1; n <= max_order; ++n)
      for (const double zero : boost::math::legendre_p_zeros<double>(n))
        for (const double x : std::set{-zero, zero}) {
          all[n].nodes.push_back((1 + x) / 2);
          all[n].weights.push_back(1 / ((1 - x * x) * std::pow(boost::math::legendre_p_prime(n, x), 2)));
        }
    return all;
  }();
  return rules[order];
}

Nodes::Nodes(const Panel &panel, const AreaShare &share, Orders orders)
{
  const GaussRule &along = gauss_rule(orders[0]);
  const GaussRule &across = gauss_rule(orders[1]);
  for (int j = 0; j < orders[1]; ++j) {
    const Point from = panel.at(0, across.nodes[j]);
    const Point step = panel.at(1, across.nodes[j]) - from;
    for (int i = 0; i < orders[0]; ++i) {
      const Point node = from + along.nodes[i] * step;
      x[size] = node.x;
      y[size] = node.y;
      z[size] = node.z;
      weights[size++] = along.weights[i] * across.weights[j] * share(along.nodes[i], across.nodes[j]);
    }
  }
}

} // namespace h2::bem
