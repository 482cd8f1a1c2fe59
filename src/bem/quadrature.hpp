// Adaptive quadrature of continuous functions on the unit interval and the unit square. A function is given all the nodes of a
// cell in one array, and returns an array of its values.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <queue>

namespace h2::bem {

// A part of the domain, with its integral, that integral's estimated error, and the axis along which to halve it.
struct Cell {
  std::array<double, 2> centre{0.5, 0.5}, half{0.5, 0.5};
  double integral = 0, error = 0;
  int rough_axis = 0;

  bool operator<(const Cell &other) const { return error < other.error; }
};

struct Tolerance {
  double relative = 0;
  double absolute = 0;

  [[nodiscard]] bool allows(double error, double integral) const { return error <= absolute + relative * std::abs(integral); }
};

// Halves the worst cell until the errors add up to no more than the tolerance. `rule(cell)` fills in a cell.
template <class Rule>
double integrate_adaptively(const Rule &rule, Tolerance tolerance)
{
  constexpr std::size_t max_cells = 1000; // ends the work where rounding hides the tolerance

  Cell whole;
  rule(whole);
  double integral = whole.integral, error = whole.error;
  if (tolerance.allows(error, integral)) return integral;

  std::priority_queue<Cell> cells;
  cells.push(whole);
  while (!tolerance.allows(error, integral) && cells.size() < max_cells) {
    const Cell worst = cells.top();
    cells.pop();
    integral -= worst.integral;
    error -= worst.error;
    for (const double side : {-1.0, 1.0}) {
      Cell part = worst;
      part.half[worst.rough_axis] /= 2;
      part.centre[worst.rough_axis] += side * part.half[worst.rough_axis];
      rule(part);
      integral += part.integral;
      error += part.error;
      cells.push(part);
    }
  }
  return integral;
}

// By Kronrod's 15 points, checked against the 7 Gauss points among them.
template <class Function>
double integrate_interval(const Function &f, Tolerance tolerance)
{
  struct Node {
    double x, kronrod, gauss;
  };
  static constexpr std::array<Node, 8> nodes{{{0.0, 0.209482141084728, 0.417959183673469},
                                              {0.207784955007898, 0.204432940075298, 0.0},
                                              {0.405845151377397, 0.190350578064785, 0.381830050505119},
                                              {0.586087235467691, 0.169004726639267, 0.0},
                                              {0.741531185599394, 0.140653259715525, 0.279705391489277},
                                              {0.864864423359769, 0.104790010322250, 0.0},
                                              {0.949107912342759, 0.063092092629979, 0.129484966168870},
                                              {0.991455371120813, 0.022935322010529, 0.0}}};
  const auto rule = [&](Cell &cell) {
    const double half = cell.half[0];
    std::array<double, 15> places{};
    for (int k = -7; k <= 7; ++k) places[7 + k] = cell.centre[0] + std::copysign(half * nodes[std::abs(k)].x, k);
    const std::array<double, 15> values = f(places);
    double kronrod = 0;
    double gauss = 0;
    for (int k = -7; k <= 7; ++k) {
      kronrod += nodes[std::abs(k)].kronrod * values[7 + k];
      gauss += nodes[std::abs(k)].gauss * values[7 + k];
    }
    cell.integral = half * kronrod;
    cell.error = half * std::abs(kronrod - gauss);
  };
  return integrate_adaptively(rule, tolerance);
}

// By Genz and Malik's 17 points of degree 7, checked against their embedded rule of degree 5.
template <class Function>
double integrate_square(const Function &f, Tolerance tolerance)
{
  const double inner = std::sqrt(9.0 / 70), outer = std::sqrt(9.0 / 10), diagonal = std::sqrt(9.0 / 19);
  const std::array<std::array<double, 2>, 8> pairs{
      {{inner, 0}, {0, inner}, {outer, 0}, {0, outer}, {outer, outer}, {outer, -outer}, {diagonal, diagonal}, {diagonal, -diagonal}}};

  const auto rule = [&](Cell &cell) {
    std::array<std::array<double, 2>, 17> places{};
    places.back() = cell.centre;
    for (std::size_t k = 0; k < 16; ++k)
      for (int axis = 0; axis < 2; ++axis)
        places[k][axis] = cell.centre[axis] + (k % 2 == 0 ? 1 : -1) * pairs[k / 2][axis] * cell.half[axis];
    const std::array<double, 17> values = f(places);
    const auto pair = [&](std::size_t k) { return values[2 * k] + values[2 * k + 1]; };
    const double middle = values.back();
    const std::array<double, 2> near{pair(0), pair(1)}, far{pair(2), pair(3)};
    const double near_sum = near[0] + near[1], far_sum = far[0] + far[1];
    const double corners = pair(4) + pair(5), diagonals = pair(6) + pair(7);

    const double degree_7 = (-3816 * middle + 2940 * near_sum + 1020 * far_sum + 200 * corners + 6859.0 / 4 * diagonals) / 19683;
    const double degree_5 = (-1942 * middle + 735 * near_sum + 65 * far_sum + 50 * corners) / 1458;
    const double area = 4 * cell.half[0] * cell.half[1];
    cell.integral = area * degree_7;
    cell.error = area * std::abs(degree_7 - degree_5);

    const auto fourth_difference = [&](int axis) { return std::abs(near[axis] - 2 * middle - (far[axis] - 2 * middle) / 7); };
    cell.rough_axis = fourth_difference(1) > fourth_difference(0) ? 1 : 0;
  };
  return integrate_adaptively(rule, tolerance);
}

} // namespace h2::bem
