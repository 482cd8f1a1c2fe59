// The kernels that have names: their parameters, what is known of them, and their values one at a time.
#pragma once

#include "core/types.hpp"

#include <memory>
#include <optional>
#include <string>

namespace h2 {

// In the order of MatH2KernelType.
enum class KernelName {
  gaussian,
  exponential,
  matern32,
  matern52,
  laplace_3d,
  laplace_2d,
  helmholtz_3d,
  matern,
  rational_quadratic,
  spherical,
  wendland,
  inverse_multiquadric,
  inverse_quadratic,
  linear,
  thin_plate_spline,
  cubic,
  quintic,
  multiquadric,
  yukawa,
  helmholtz_2d,
  rotne_prager,
  stokeslet,
  kelvin
};
constexpr Index kernel_name_count = static_cast<Index>(KernelName::kelvin) + 1;

struct Formula {
  KernelName name;
  Real length = 1;
  std::optional<Real> parameter{}; // the default if absent

  // With the default parameter, and the length 1 if it has no effect. Throws if either is out of range.
  Formula completed() const;

  // The others are for a completed formula.
  std::string description() const;
  bool is_real() const { return name != KernelName::helmholtz_3d && name != KernelName::helmholtz_2d; }
  bool is_scalar() const { return name < KernelName::rotne_prager; }
  bool is_definite(Index dim) const;

  // The least degree of the polynomials on whose complement it is definite, if it needs any.
  std::optional<Index> tail_degree() const;

  // Of a scalar kernel, at the distance r.
  Scalar operator()(Real r) const;

  // Likewise, (d / r dr)^order of it, for the order 1 or 2; and 0 at r = 0.
  Scalar derivative(int order, Real r) const;
};

} // namespace h2
