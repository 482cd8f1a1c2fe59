// The named scalar kernels and the maps of coordinates, against formulas that share nothing with the library's.
#include "kernels/twin.hpp"

using namespace support;

namespace {

constexpr Real pi = PETSC_PI;

// The trapezoidal rule, which converges exponentially for the smooth integrands here.
Real integral(Real end, int steps, const std::function<Real(Real)> &f)
{
  Real sum = (f(0) + f(end)) / 2;
  for (int k = 1; k < steps; ++k) sum += f(end * k / steps);
  return sum * end / steps;
}

// The Matern kernel is a mixture of Gaussians, with the weights of a gamma distribution.
Real matern_by_mixture(Real nu, Real s)
{
  const Real low = -30 / nu - 4, high = 7;
  return integral(high - low, static_cast<int>(25 * (high - low)), [&](Real from_low) {
    const Real u = low + from_low;
    return std::exp(nu * u - std::exp(u) - nu * s * s / 2 * std::exp(-u) - std::lgamma(nu));
  });
}

struct Named {
  MatH2KernelType type;
  Real parameter;
  std::function<Scalar(Real s, Real r)> value;
};

std::vector<Named> named_kernels()
{
  constexpr Real usual = PETSC_DECIDE;
  const auto within = [](Real s, int power) { return s < 1 ? std::pow(1 - s, power) : 0; };
  std::vector<Named> all{
      {MAT_H2_MATERN, 0.5, [](Real s, Real) { return std::exp(-s); }},
      {MAT_H2_MATERN, 3.5,
       [](Real s, Real) {
         const Real z = std::sqrt(7) * s;
         return (1 + z + 2 * z * z / 5 + z * z * z / 15) * std::exp(-z);
       }},
      {MAT_H2_MATERN, usual, [](Real s, Real) { return s == 0 ? 1 : std::sqrt(2) * s * std::cyl_bessel_k(1.0, std::sqrt(2) * s); }},
      {MAT_H2_RATIONAL_QUADRATIC, usual, [](Real s, Real) { return 2 / (2 + s * s); }},
      {MAT_H2_RATIONAL_QUADRATIC, 0.3, [](Real s, Real) { return std::pow(1 + s * s / 0.6, -0.3); }},
      {MAT_H2_SPHERICAL, usual, [](Real s, Real) { return s < 1 ? 1 - 1.5 * s + 0.5 * s * s * s : 0; }},
      {MAT_H2_WENDLAND, 0, [=](Real s, Real) { return within(s, 2); }},
      {MAT_H2_WENDLAND, usual, [=](Real s, Real) { return within(s, 4) * (4 * s + 1); }},
      {MAT_H2_WENDLAND, 2, [=](Real s, Real) { return within(s, 6) * (35 * s * s + 18 * s + 3) / 3; }},
      {MAT_H2_WENDLAND, 3, [=](Real s, Real) { return within(s, 8) * (32 * s * s * s + 25 * s * s + 8 * s + 1); }},
      {MAT_H2_INVERSE_MULTIQUADRIC, usual, [](Real s, Real) { return std::pow(1 + s * s, -0.5); }},
      {MAT_H2_INVERSE_QUADRATIC, usual, [](Real s, Real) { return std::pow(1 + s * s, -1); }},
      {MAT_H2_LINEAR, usual, [](Real s, Real) { return -s; }},
      {MAT_H2_THIN_PLATE_SPLINE, usual, [](Real s, Real) { return s == 0 ? 0 : s * s * std::log(s * s) / 2; }},
      {MAT_H2_CUBIC, usual, [](Real s, Real) { return std::pow(s, 3); }},
      {MAT_H2_QUINTIC, usual, [](Real s, Real) { return -s * s * s * s * s; }},
      {MAT_H2_MULTIQUADRIC, usual, [](Real s, Real) { return -std::sqrt(1 + s * s); }},
      {MAT_H2_LAPLACE_2D, usual, [](Real, Real r) { return r == 0 ? 0 : std::log(1 / r) / (2 * pi); }},
      {MAT_H2_YUKAWA, usual, [](Real s, Real r) { return r == 0 ? 0 : 1 / (4 * pi * r * std::exp(s)); }}};
  if (is_complex)
    all.push_back({MAT_H2_HELMHOLTZ_2D, usual, [](Real s, Real) { return s == 0 ? 0 : scalar(0, 0.25) * scalar(j0(s), y0(s)); }});
  return all;
}

Scalar evaluated(MatH2KernelType type, Real parameter, Real s)
{
  Scalar value = 0;
  ok(MatH2EvaluateNamedKernel(type, parameter, 1, &s, &value));
  return value;
}

TEST(NamedKernels, are_tabulated_for_the_largest_and_smallest_coordinates)
{
  for (const Real scale : {1e149, 1e-150}) {
    const System system({.points = cube(40).scaled(scale), .type = MAT_H2_LAPLACE_2D});
    EXPECT_LE(ProductCheck(system).error(), 1e-12) << scale;
  }
}

TEST(NamedKernels, have_their_closed_forms_as_values_and_as_matrices)
{
  constexpr Real length = 0.3;
  PetscInt turn = 0;
  for (const Named &kernel : named_kernels()) {
    SCOPED_TRACE(std::string(MatH2KernelTypes[kernel.type]) + " " + std::to_string(kernel.parameter));
    for (const Real s : {0.0, 1e-9, 0.01, 0.5, 0.999, 1.0, 1.7, 30.0}) {
      const Scalar expected = kernel.value(s, s);
      EXPECT_LE(std::abs(evaluated(kernel.type, kernel.parameter, s) - expected), 1e-15 + 1e-13 * std::abs(expected)) << s;
    }
    const Cloud points = ++turn % 2 == 0 ? clusters(240) : cube(240, 3);
    const Formula formula = of_distance([&](Real r) { return kernel.value(r / length, r); });
    const std::string options = turn % 4 < 2 ? "-mat_h2_storage stored" : "-mat_h2_storage on_the_fly";
    const Twin A({.points = points, .formula = formula, .options = options + " -mat_h2_leaf_size 16"}, [&](Mat B) {
      ok(MatH2SetNamedKernel(B, kernel.type, length));
      ok(MatH2SetKernelParameter(B, kernel.parameter));
    });
    EXPECT_TRUE(is_right(A));
    EXPECT_EQ(is_spd(A), kernel.type <= MAT_H2_INVERSE_QUADRATIC && kernel.type >= MAT_H2_MATERN);
  }
}

TEST(NamedKernels, matern_of_any_smoothness_is_a_mixture_of_gaussians)
{
  for (const Real nu : {0.05, 0.3, 1.0, 1.7, 2.0, 2.01, 7.25, 100.0})
    for (const Real s : {0.0, 1e-20, 1e-6, 0.1, 1.0, 4.0, 900.0})
      EXPECT_NEAR(PetscRealPart(evaluated(MAT_H2_MATERN, nu, s)), matern_by_mixture(nu, s), 1e-12) << nu << " " << s;
}

TEST(NamedKernels, the_wave_in_a_plane_is_bessels_integral_or_is_refused)
{
  Scalar value = 0;
  for (const Real s : {0.01, 1.0, 40.0}) {
    const int code = MatH2EvaluateNamedKernel(MAT_H2_HELMHOLTZ_2D, PETSC_DECIDE, 1, &s, &value);
    if (is_complex)
      EXPECT_NEAR(PetscImaginaryPart(value), integral(pi, 100, [&](Real t) { return std::cos(s * std::sin(t)); }) / (4 * pi), 1e-14);
    else EXPECT_TRUE(fails(code, PETSC_ERR_SUP, {"complex"}));
  }
}

TEST(NamedKernels, compact_covariances_are_not_definite_in_four_dimensions)
{
  for (const MatH2KernelType type : {MAT_H2_SPHERICAL, MAT_H2_WENDLAND})
    EXPECT_FALSE(is_spd(System({.points = cube(50, 4), .type = type})));
}

TEST(NamedKernels, come_from_options)
{
  const Formula formula = [](const Site &a, const Site &b) {
    return std::pow(1 + (std::pow((a.x[0] - b.x[0]) / 0.2, 2) + std::pow((a.x[1] - b.x[1]) / 6, 2)) / 5, -2.5);
  };
  const std::string options = "-mat_h2_kernel rational_quadratic -mat_h2_length 2 -mat_h2_parameter 2.5 -mat_h2_lengths 0.1,3";
  EXPECT_TRUE(is_right(Twin({.points = cube(200), .formula = formula, .options = options})));
  const System A({.points = cube(20)}, false);
  const Options too_few("-mat_h2_lengths 0.1");
  EXPECT_TRUE(fails(MatSetFromOptions(A), PETSC_ERR_ARG_SIZ, {"-mat_h2_lengths", "2 values"}));
}

TEST(NamedKernels, refuse_bad_parameters_and_stay_as_they_were)
{
  const Twin A({.points = cube(100), .type = MAT_H2_MATERN});
  for (const Real nu : {0.0, -2.0, 101.0, Real(NAN)})
    EXPECT_TRUE(fails(MatH2SetKernelParameter(A, nu), PETSC_ERR_ARG_OUTOFRANGE, {"smoothness", "(0, 100]"}));
  EXPECT_TRUE(is_right(A));
  const auto with_parameter = [](Problem problem) { return MatH2SetKernelParameter(System(std::move(problem), false), 1.5); };
  EXPECT_TRUE(fails(with_parameter({.points = cube(9), .type = MAT_H2_WENDLAND}), PETSC_ERR_ARG_OUTOFRANGE, {"0, 1, 2 or 3"}));
  EXPECT_TRUE(fails(with_parameter({.points = cube(9), .type = MAT_H2_CUBIC}), PETSC_ERR_ARG_WRONG, {"no parameter"}));
  EXPECT_TRUE(fails(with_parameter({.points = cube(9), .door = Door::block}), PETSC_ERR_ARG_WRONGSTATE, {"named kernel"}));
  const Real negative = -1, one = 1;
  Scalar value = 0;
  EXPECT_TRUE(fails(MatH2EvaluateNamedKernel(MAT_H2_CUBIC, PETSC_DECIDE, 1, &negative, &value), PETSC_ERR_ARG_OUTOFRANGE, {"Distance 0"}));
  EXPECT_TRUE(fails(MatH2EvaluateNamedKernel(MAT_H2_KELVIN, PETSC_DECIDE, 1, &one, &value), PETSC_ERR_ARG_WRONG, {"block of values"}));
}

TEST(Maps, apply_to_named_kernels_and_callbacks_until_they_are_replaced)
{
  const std::array<Real, 4> map{2, 1, -0.5, 4};
  const Formula mapped = [&](const Site &a, const Site &b) {
    const Real x = a.x[0] - b.x[0], y = a.x[1] - b.x[1];
    return std::exp(-std::hypot(map[0] * x + map[1] * y, map[2] * x + map[3] * y) / 0.5);
  };
  const Problem plain{.points = cube(300), .sources = cube(200, 2, 2), .length = 0.5, .nugget = 0};
  Problem truth = plain;
  truth.formula = mapped;
  for (const Door door : {Door::named, Door::point}) {
    Problem problem = plain;
    problem.door = door;
    const Twin A(problem, [&](Mat B) { ok(MatH2SetCoordinateMap(B, map.data())); });
    for (int assembly = 0; assembly < 2; ++assembly) {
      EXPECT_TRUE(equals(A, System(truth, false).dense()));
      ok(MatH2SetTolerance(A, 1e-10));
      ok(assemble(A));
    }
    ok(MatH2SetCoordinateMap(A, nullptr));
    ok(assemble(A));
    EXPECT_TRUE(is_right(A));
  }
}

TEST(Maps, that_are_singular_or_not_finite_are_refused)
{
  const Twin A({.points = cube(100)});
  for (const auto &map : std::vector<std::array<Real, 4>>{{1, 2, 2, 4}, {0, 0, 0, 1}, {1, NAN, 0, 1}})
    EXPECT_TRUE(fails(MatH2SetCoordinateMap(A, map.data()), PETSC_ERR_ARG_OUTOFRANGE, {"finite and invertible"}));
  for (const Real length : {0.0, -1.0, Real(INFINITY)})
    EXPECT_TRUE(fails(MatH2SetLengths(A, std::array<Real, 2>{1, length}.data()), PETSC_ERR_ARG_OUTOFRANGE, {"axis 1"}));
  const std::array<Real, 2> own{1, 1.0 + mpi_rank()};
  EXPECT_TRUE(process_count() == 1 || fails(MatH2SetLengths(A, own.data()), PETSC_ERR_ARG_WRONG, {"differs between processes"}));
  EXPECT_TRUE(is_right(A));
}

} // namespace
