// Vectorized functions of the distance r between points. The instruction set is chosen at run time.
#pragma once

#include "kernels/kernel.hpp"

namespace h2 {

// With z = rate r: exp(-z^2), exp(-z), (1 + z) exp(-z), (1 + z + z^2 / 3) exp(-z), 1 / z (0 at r = 0), z^3,
// z^2 log z, and r.
// The exponentials are accurate to 3 units in the last place, plus z units, and stop falling at 2^-200.
enum class Profile { gaussian, exponential, matern32, matern52, inverse, cubic, thin_plate, distance };

struct Radial {
  Profile profile;
  Real rate;
  Index dim;
  Real slack = 0; // a further relative error that is allowed, if it shortens the polynomials
};

void fill_radial(const Radial &function, PointsView rows, PointsView cols, Real *block);
void multiply_radial(const Radial &function, PointsView rows, PointsView cols, const BothWays &vectors);
void evaluate_radial(const Radial &function, Real *values, Index count); // as Kernel::evaluate_squares()

// Replaces distances by twice as many numbers: the real and imaginary parts of exp(i r / length) / (4 pi r), or 0 at r = 0.
void spread_waves(Real length, Real *values, Index count);

} // namespace h2
