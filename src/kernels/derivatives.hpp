// The derivatives of a radial kernel f(|x - y|) along directions at its targets and at its sources: gradients and dipoles.
//
// After its coordinates, a point's record has a weight c and a direction a, and its row or column is c f + a . grad f, with the gradient
// at that point. With d = x - y, g1 = f'(r) / r and g2 = g1'(r) / r, the entry of (x, c, a) and (y, e, b) is
//
//     c e f + (e a . d - c b . d - a . b) g1 - (a . d) (b . d) g2,
//
// of which only the first term is left at r = 0. A point with no number, such as a proxy, has c = 1 and a = 0, whatever its record is.
#pragma once

#include "kernels/radial.hpp"
#include "kernels/radial_table.hpp"

namespace h2 {

struct Derivatives {
  std::array<RadialTable, 3> tables; // f, g1 and g2, all with as many parts
  Real inverse = 0;                  // if not 0, f is this over r
  Index dim = 0;
  Radial radial{Profile::distance, 1, 0}; // f, if it has a profile of its own; the host needs no tables for some of those
};

// The largest |c| and |a| of the targets, or of the sources.
struct DirectionSizes {
  Real weight = 0, direction = 0;
};

// Of a radial kernel that has been prepared for the domain. Not collective.
std::shared_ptr<const Kernel> differentiated(std::shared_ptr<const Kernel> radial, const Domain &domain, DirectionSizes of_targets,
                                             DirectionSizes of_sources);

// As those of radial.hpp. The product is for up to three dimensions, and evaluates consecutive rows or columns at one place together.
constexpr Index most_multiplied_dimensions = 3;
void fill_derivatives(const Derivatives &function, Index part, PointsView rows, PointsView cols, Real *block);
void multiply_derivatives(const Derivatives &function, PointsView rows, PointsView cols, const BothWays &vectors);

} // namespace h2
