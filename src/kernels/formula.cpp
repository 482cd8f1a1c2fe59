#include "kernels/formula.hpp"

#include "core/error.hpp"

#include <boost/math/special_functions/bessel.hpp>

#include <array>
#include <numbers>
#include <utility>

namespace h2 {

namespace {

using std::numbers::pi;
using InDoubles = boost::math::policies::policy<boost::math::policies::promote_double<false>>;

struct Parameter {
  const char *meaning = nullptr;
  Real usual = 0, above = 0, most = 0;
};

struct Entry {
  const char *name;
  bool uses_length = true;
  Index definite_up_to = 0; // dimensions
  Parameter parameter{};
};

const Entry &entry_of(KernelName name)
{
  constexpr Index any = largest_index;
  static const std::array<Entry, kernel_name_count> entries = {{{"gaussian", true, any},
                                                                {"exponential", true, any},
                                                                {"matern32", true, any},
                                                                {"matern52", true, any},
                                                                {"laplace_3d", false},
                                                                {"laplace_2d", false},
                                                                {"helmholtz_3d"},
                                                                {"matern", true, any, {"smoothness", 1, 0, 100}},
                                                                {"rational_quadratic", true, any, {"exponent", 1, 0, 1e9}},
                                                                {"spherical", true, 3},
                                                                {"wendland", true, 3, {"order", 1, -1, 3}},
                                                                {"inverse_multiquadric", true, any},
                                                                {"inverse_quadratic", true, any},
                                                                {"linear"},
                                                                {"thin_plate_spline"},
                                                                {"cubic"},
                                                                {"quintic"},
                                                                {"multiquadric"},
                                                                {"yukawa"},
                                                                {"helmholtz_2d"},
                                                                {"rotne_prager", true, 3},
                                                                {"stokeslet", false},
                                                                {"kelvin", false, 0, {"Poisson ratio", 0.3, -1, 0.5}}}};
  const auto index = static_cast<Index>(name);
  require(index >= 0 && index < kernel_name_count, Fault::out_of_range, index, " is not a MatH2KernelType");
  return entries[index];
}

// M_nu(z) = 2 (z / 2)^nu K_nu(z) / Gamma(nu). Its factors overflow at high orders, which therefore come from
// M_{nu + 1} = M_nu + z^2 M_{nu - 1} / (4 nu (nu - 1)).
Real matern(Real nu, Real z)
{
  constexpr Real underflow = 700;
  if (z == 0 || z > underflow) return z == 0 ? 1 : 0;
  const auto direct = [z](Real order) {
    if (order > 0.5 && z < epsilon) return 1.0;
    return 2 * std::pow(z / 2, order) * boost::math::cyl_bessel_k(order, z, InDoubles()) / std::tgamma(order);
  };
  if (nu <= 2) return direct(nu);
  const auto steps = static_cast<int>(std::ceil(nu)) - 2;
  Real lower = direct(nu - steps - 1), value = direct(nu - steps);
  for (int left = steps; left > 0; --left) lower = std::exchange(value, value + z * z * lower / (4 * (nu - left) * (nu - left - 1)));
  return value;
}

// Those of three dimensions, with 2 k continuous derivatives.
Real wendland(int k, Real s)
{
  if (s >= 1) return 0;
  const std::array<Real, 4> factors = {1, 1 + 4 * s, 1 + s * (6 + s * 35 / 3), 1 + s * (8 + s * (25 + s * 32))};
  return std::pow(1 - s, 2 * k + 2) * factors[k];
}

Scalar wave([[maybe_unused]] KernelName name, [[maybe_unused]] Real r, [[maybe_unused]] Real s)
{
#ifdef PETSC_USE_COMPLEX
  if (r == 0) return 0;
  if (name == KernelName::helmholtz_3d) return std::polar(1 / (4 * pi * r), s);
  return {-boost::math::cyl_neumann(0, s, InDoubles()) / 4, boost::math::cyl_bessel_j(0, s, InDoubles()) / 4};
#else
  return 0; // completed() refuses them
#endif
}

// (d / z dz)^n M_nu(z) = (-1 / 2)^n 2 (z / 2)^(nu - n) K_{nu - n}(z) / Gamma(nu).
Real matern_derivative(int n, Real nu, Real z)
{
  const Real factor = std::pow(-0.5, n), rest = nu - n;
  if (rest > 0.5) return factor * matern(rest, z) / (n == 1 ? nu - 1 : (nu - 1) * (nu - 2));
  return factor * 2 * std::pow(z / 2, rest) * boost::math::cyl_bessel_k(std::abs(rest), z, InDoubles()) / std::tgamma(nu);
}

Real wendland_derivative(int n, int k, Real s)
{
  if (s >= 1) return 0;
  const std::array<Real, 4> first = {-2 / s, -20, -56 * (1 + 5 * s) / 3, -22 * (1 + s * (7 + 16 * s))};
  const std::array<Real, 4> second = {2 / (s * s * s), 60 / s, 560, 528 * (1 + 6 * s)};
  return std::pow(1 - s, 2 * k + 2 - n) * (n == 1 ? first : second)[k];
}

// (d / s ds)^n of exp(z) / s, over that function, where z is a multiple of s.
Scalar spherical_factor(int n, Real s, Scalar z)
{
  return n == 1 ? (z - 1.0) / (s * s) : (3.0 + z * (z - 3.0)) / (s * s) / (s * s);
}

Scalar wave_derivative([[maybe_unused]] int n, [[maybe_unused]] KernelName name, [[maybe_unused]] Real r, [[maybe_unused]] Real s)
{
#ifdef PETSC_USE_COMPLEX
  if (name == KernelName::helmholtz_3d) return wave(name, r, s) * spherical_factor(n, s, {0, s});
  return Scalar(-boost::math::cyl_neumann(n, s, InDoubles()), boost::math::cyl_bessel_j(n, s, InDoubles())) / (4 * std::pow(-s, n));
#else
  return 0;
#endif
}

// As Formula::derivative(), with respect to s = r / length.
Scalar derivative_in_lengths(const Formula &formula, int n, Real r)
{
  const Real s = r / formula.length, p = formula.parameter.value_or(0), root3 = std::sqrt(3.0) * s, root5 = std::sqrt(5.0) * s;
  const auto either = [n](Real first, Real second) { return n == 1 ? first : second; };
  const auto of_power = [&](Real base, Real power) { return either(power, power * (power - 2) / base) * std::pow(base, power / 2 - 1); };
  switch (formula.name) {
  case KernelName::gaussian: return either(-1, 1) * formula(r);
  case KernelName::exponential: return either(-1, (1 + s) / (s * s)) * std::exp(-s) / s;
  case KernelName::matern32: return either(-3, 9 / root3) * std::exp(-root3);
  case KernelName::matern52: return either(-1 - root5, 5) * 5 / 3 * std::exp(-root5);
  case KernelName::matern: return std::pow(2 * p, n) * matern_derivative(n, p, std::sqrt(2 * p) * s);
  case KernelName::rational_quadratic: return either(-1, 1 + 1 / p) * std::exp(-(p + n) * std::log1p(s * s / (2 * p)));
  case KernelName::spherical: return s >= 1 ? 0 : 1.5 * either(s * s - 1, 1 + 1 / (s * s)) / s;
  case KernelName::wendland: return wendland_derivative(n, static_cast<int>(p), s);
  case KernelName::inverse_multiquadric: return of_power(1 + s * s, -1);
  case KernelName::inverse_quadratic: return of_power(1 + s * s, -2);
  case KernelName::multiquadric: return -of_power(1 + s * s, 1);
  case KernelName::linear: return -of_power(s * s, 1);
  case KernelName::cubic: return of_power(s * s, 3);
  case KernelName::quintic: return -of_power(s * s, 5);
  case KernelName::thin_plate_spline: return either(2 * std::log(s) + 1, 2 / (s * s));
  case KernelName::laplace_2d: return either(-1, 2 / (s * s)) / (2 * pi * s * s);
  case KernelName::laplace_3d: return formula(r) * spherical_factor(n, s, 0);
  case KernelName::yukawa: return formula(r) * spherical_factor(n, s, -s);
  case KernelName::helmholtz_3d:
  case KernelName::helmholtz_2d: return wave_derivative(n, formula.name, r, s);
  default: return formula(r); // which refuses a vector kernel
  }
}

} // namespace

Scalar Formula::derivative(int order, Real r) const
{
  return r == 0 ? 0 : derivative_in_lengths(*this, order, r) / std::pow(length, 2 * order);
}

Formula Formula::completed() const
{
  const Entry &entry = entry_of(name);
  const Parameter &rule = entry.parameter;
  Formula result{name, entry.uses_length ? length : 1, parameter};
  require(std::isfinite(result.length) && result.length > 1e-100 && result.length < 1e100, Fault::out_of_range,
          "The kernel's length must be positive, between 1e-100 and 1e100, but is ", length);
  require(is_complex || is_real(), Fault::unsupported, "The Helmholtz kernel is complex: use a PETSc built with complex scalars");
  require(rule.meaning != nullptr || !parameter, Fault::wrong_argument, "The kernel ", entry.name, " has no parameter");
  if (rule.meaning == nullptr) return result;
  const Real value = parameter.value_or(rule.usual);
  require(name != KernelName::wendland || value == 0 || value == 1 || value == 2 || value == 3, Fault::out_of_range,
          "The order of the kernel wendland must be 0, 1, 2 or 3, but is ", value);
  require(std::isfinite(value) && value > rule.above && value <= rule.most, Fault::out_of_range, "The ", rule.meaning, " of the kernel ",
          entry.name, " must lie in (", rule.above, ", ", rule.most, "], but is ", value);
  result.parameter = value;
  return result;
}

std::string Formula::description() const
{
  const Entry &entry = entry_of(name);
  return text(entry.name, entry.uses_length ? text(", length ", length) : "",
              parameter ? text(", ", entry.parameter.meaning, " ", *parameter) : "");
}

bool Formula::is_definite(Index dim) const
{
  const Index most = entry_of(name).definite_up_to;
  return most > 0 && dim <= most;
}

std::optional<Index> Formula::tail_degree() const
{
  if (name == KernelName::linear || name == KernelName::multiquadric) return 0;
  if (name == KernelName::thin_plate_spline || name == KernelName::cubic) return 1;
  return name == KernelName::quintic ? std::optional<Index>(2) : std::nullopt;
}

Scalar Formula::operator()(Real r) const
{
  const Real s = r / length, p = parameter.value_or(0), root3 = std::sqrt(3.0) * s, root5 = std::sqrt(5.0) * s;
  constexpr Real vanished = 1e3; // lengths, past which a polynomial could overflow beside its exponential
  switch (name) {
  case KernelName::gaussian: return s > vanished ? 0 : std::exp(-s * s / 2);
  case KernelName::exponential: return std::exp(-s);
  case KernelName::matern32: return (1 + root3) * std::exp(-root3);
  case KernelName::matern52: return s > vanished ? 0 : (1 + root5 + root5 * root5 / 3) * std::exp(-root5);
  case KernelName::laplace_3d: return r == 0 ? 0 : 1 / (4 * pi * r);
  case KernelName::laplace_2d: return r == 0 ? 0 : -std::log(r) / (2 * pi);
  case KernelName::matern: return matern(p, std::sqrt(2 * p) * s);
  case KernelName::rational_quadratic: return std::exp(-p * std::log1p(s * s / (2 * p)));
  case KernelName::spherical: return s >= 1 ? 0 : (1 - s) * (1 - s) * (1 + s / 2);
  case KernelName::wendland: return wendland(static_cast<int>(p), s);
  case KernelName::inverse_multiquadric: return 1 / std::hypot(1, s);
  case KernelName::inverse_quadratic: return 1 / (1 + s * s);
  case KernelName::linear: return -s;
  case KernelName::thin_plate_spline: return s == 0 ? 0 : s * s * std::log(s);
  case KernelName::cubic: return s * s * s;
  case KernelName::quintic: return -std::pow(s, 5);
  case KernelName::multiquadric: return -std::hypot(1, s);
  case KernelName::yukawa: return r == 0 ? 0 : std::exp(-s) / (4 * pi * r);
  case KernelName::helmholtz_3d:
  case KernelName::helmholtz_2d: return wave(name, r, s);
  default: throw Error(Fault::wrong_argument, text("The kernel ", entry_of(name).name, " has a block of values for each distance"));
  }
}

} // namespace h2
