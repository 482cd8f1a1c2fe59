// What a PetscH2GP computes, beside dense matrices.
#include "gp/truth.hpp"

#include <cmath>

using namespace support;

namespace {

Reals uniform_numbers(PetscInt count, Real low, Real high, std::uint64_t seed)
{
  Random random(seed);
  Reals numbers(count);
  for (Real &number : numbers) number = random.uniform(low, high);
  return numbers;
}

// Longitudes across the date line, latitudes, and days.
Cloud on_the_globe(Cloud points)
{
  for (PetscInt i = 0; i < points.size(); ++i) {
    points[i][0] = std::remainder(170 + 30 * points[i][0], 360);
    points[i][1] = 40 + 20 * points[i][1];
    points[i][2] = 2e4 + 10 * points[i][2];
  }
  return points;
}

struct Case {
  Process process;
  Sites targets;
};

Case make_case(const std::string &name)
{
  constexpr PetscInt n = 450, m = 40;
  const Sites plane{cube(n)}, targets{cube(m, 2, 2).scaled(1.1)};
  if (name == "rotated")
    return {{.sites = plane, .terms = {{MAT_H2_MATERN32, {0.3, 0.1}, {2}, {}, {25}}}, .trend = PETSC_H2GP_TREND_NONE}, targets};
  if (name == "two_kernels")
    return {{.sites = plane, .terms = {{MAT_H2_GAUSSIAN, {0.3, 0.2}, {2}}, {MAT_H2_EXPONENTIAL, {0.03, 0.08}, {0.3}}}}, targets};
  if (name == "smoothness") return {{.sites = {towns(n)}, .terms = {{MAT_H2_MATERN, {0.1}, {1}, {0.8}}}}, targets};
  if (name == "compact_plus_rational")
    return {{.sites = plane, .terms = {{MAT_H2_SPHERICAL, {0.2}}, {MAT_H2_RATIONAL_QUADRATIC, {0.2}, {1}, {0.7}}}}, targets};
  if (name == "wendland_plus_inverse")
    return {{.sites = plane, .terms = {{MAT_H2_INVERSE_MULTIQUADRIC, {0.3}}, {MAT_H2_WENDLAND, {0.15}, {0.5}}}}, targets};
  if (name == "globe_and_time")
    return {{.sites = {on_the_globe(cube(n, 3))}, .terms = {{MAT_H2_EXPONENTIAL, {700, 8}}}, .geographic = true},
            {on_the_globe(cube(m, 3, 2))}};
  return {{.sites = {cube(n), uniform_numbers(n, 1000, 1001, 3)},
           .terms = {{MAT_H2_MATERN52, {0.15}}},
           .noise = uniform_numbers(n, 0, 0.1, 4),
           .trend = PETSC_H2GP_TREND_LINEAR,
           .restricted = true},
          {targets.points, uniform_numbers(m, 1000, 1001, 5)}};
}

// By central differences.
Real dense_derivative(Process &process, Real &parameter)
{
  const Real middle = parameter, step = 1e-4 * middle;
  parameter = middle + step;
  const Real above = process.log_likelihood();
  parameter = middle - step;
  const Real below = process.log_likelihood();
  parameter = middle;
  return (above - below) / (2 * step);
}

class Models : public testing::TestWithParam<std::string> {
protected:
  bool is_dense = GetParam().starts_with("dense_");
  Case given = make_case(GetParam().substr(GetParam().find('_') + 1));
  Process &process = given.process.draw();
  Held<PetscH2GP> gp = process.create(is_dense ? PETSC_DECIDE : 0);
};

TEST_P(Models, give_the_dense_predictions_and_likelihood)
{
  const Process::Moments truth = process.predict(given.targets);
  const PetscInt count = given.targets.points.size();
  set_targets(gp, given.targets);
  EXPECT_LT(largest_difference(means_of(gp, count), truth.means), 1e-6);
  EXPECT_LT(largest_relative_difference(deviations_of(gp, PETSC_H2GP_DEVIATION_EXACT, count), truth.deviations), 1e-6);
  EXPECT_LT(largest_relative_difference(deviations_of(gp, PETSC_H2GP_DEVIATION_LOCAL, count), truth.deviations), is_dense ? 1e-6 : 0.02);

  PetscInt terms = 0;
  Reals beta(truth.beta.size()), errors(beta.size());
  ok(PetscH2GPGetTrendCoefficients(gp, &terms, beta.data(), errors.data()));
  ASSERT_EQ(terms, static_cast<PetscInt>(beta.size()));
  for (PetscInt k = terms > 1 ? 1 : 0; k < terms; ++k) { // beside other terms, the constant depends on the origin
    EXPECT_NEAR(beta[k], truth.beta[k], 1e-5 * truth.beta_errors[k]);
    EXPECT_NEAR(errors[k], truth.beta_errors[k], 1e-5 * truth.beta_errors[k]);
  }

  Real likelihood = 0, error = 0;
  ok(PetscH2GPGetLogLikelihood(gp, &likelihood, nullptr, &error));
  EXPECT_LE(error, is_dense ? 0 : 0.1);
  EXPECT_NEAR(likelihood, process.log_likelihood(), 1e-5 + 2 * error);
}

TEST_P(Models, give_the_dense_gradient)
{
  process.for_each_parameter([&](PetscH2GPParameter kind, PetscInt kernel, Reals &values) {
    Reals derivatives(values.size()), errors(values.size());
    ok(PetscH2GPGetGradient(gp, kind, kernel, derivatives.data(), errors.data()));
    for (std::size_t i = 0; i < values.size(); ++i) {
      SCOPED_TRACE(std::string(PetscH2GPParameters[kind]) + " " + std::to_string(i) + " of kernel " + std::to_string(kernel));
      EXPECT_LE(errors[i] * values[i], is_dense ? 0 : 0.3);
      EXPECT_NEAR(derivatives[i], dense_derivative(process, values[i]), 4 * errors[i] + (is_dense ? 1e-4 : 0.02) / values[i]);
    }
  });
}

INSTANTIATE_TEST_SUITE_P(All, Models,
                         testing::Values("dense_rotated", "dense_two_kernels", "dense_restricted", "dense_wendland_plus_inverse",
                                         "compressed_rotated", "compressed_two_kernels", "compressed_smoothness",
                                         "compressed_compact_plus_rational", "compressed_globe_and_time", "compressed_restricted"),
                         [](const auto &test) { return test.param; });

// Forty straight lines across the unit square.
Cloud tracks(PetscInt n)
{
  const Cloud ends = cube(80);
  Random random(7);
  Cloud points;
  for (PetscInt i = 0; i < n; ++i) {
    const Real along = random.uniform(), *start = ends[i % 40], *end = ends[40 + i % 40];
    points.add({std::lerp(start[0], end[0], along), std::lerp(start[1], end[1], along)});
  }
  return points;
}

class Deviations : public testing::TestWithParam<Term> {};

TEST_P(Deviations, are_within_two_percent_on_uneven_data)
{
  constexpr PetscInt n = 900;
  for (const auto &[points, nugget] : {std::pair(tracks(n), 1e-6), {towns(n), 1.0}}) {
    Sites targets{grid(225).scaled(1.1)};
    for (PetscInt i = 0; i < 50; ++i) targets.points.add({points[i][0] + 1e-3, points[i][1]});
    const Process process{.sites = {points}, .terms = {GetParam()}, .nugget = {nugget}, .values = Reals(n)};
    const Held<PetscH2GP> gp = process.create(0);
    set_targets(gp, targets);
    const Real error = largest_relative_difference(deviations_of(gp, PETSC_H2GP_DEVIATION_LOCAL, targets.points.size()),
                                                   process.predict(targets).deviations);
    EXPECT_LT(error, 0.02) << "nugget " << nugget;
    EXPECT_GT(error, 1e-11) << "nothing was condensed or left out";
  }
}

INSTANTIATE_TEST_SUITE_P(All, Deviations,
                         testing::Values(Term{MAT_H2_EXPONENTIAL, {0.2}}, Term{MAT_H2_MATERN32, {0.1}}, Term{MAT_H2_MATERN52, {0.1}},
                                         Term{MAT_H2_GAUSSIAN, {0.05}}, Term{MAT_H2_MATERN, {0.2}, {1}, {0.25}},
                                         Term{MAT_H2_RATIONAL_QUADRATIC, {0.05}, {1}, {0.5}}, Term{MAT_H2_SPHERICAL, {0.2}},
                                         Term{MAT_H2_WENDLAND, {0.3}, {1}, {1}}, Term{MAT_H2_INVERSE_QUADRATIC, {0.05}}),
                         [](const auto &test) { return std::string(MatH2KernelTypes[test.param.kernel]); });

// Fisher's information, trace(A^-1 A_i A^-1 A_j) / 2, by differences of the matrix.
Dense dense_information(Process &process, const std::vector<Real *> &parameters)
{
  const Dense A = process.matrix();
  std::vector<Dense> solved;
  for (Real *parameter : parameters) {
    const Real step = 1e-6 * *parameter;
    *parameter += step;
    solved.push_back(solve_definite(A, process.matrix().for_each([&](PetscInt i, PetscInt j, Scalar &a) { a = (a - A(i, j)) / step; })));
    *parameter -= step;
  }
  const auto count = static_cast<PetscInt>(parameters.size());
  return Dense(count, count).for_each([&](PetscInt i, PetscInt j, Scalar &value) {
    value = dot(solved[i].values, transpose(solved[j]).values) / 2.0;
  });
}

// One step of Fisher scoring on the dense likelihood tells how far its maximum is.
void expect_best_fit(Process process, PetscInt dense_limit, Real tolerance, Real tolerance_of_errors)
{
  const Held<PetscH2GP> gp = process.draw().create(dense_limit);
  process.for_each_parameter(
      [&](PetscH2GPParameter kind, PetscInt kernel, const Reals &) { ok(PetscH2GPSetParameter(gp, kind, kernel, 0, nullptr)); });
  PetscH2GPFitResult result = PETSC_H2GP_FIT_STALLED;
  ok(PetscH2GPFit(gp, &result, nullptr));
  ASSERT_EQ(result, PETSC_H2GP_FIT_CONVERGED);

  std::vector<Real *> parameters;
  Reals errors;
  process.for_each_parameter([&](PetscH2GPParameter kind, PetscInt kernel, Reals &values) {
    const Fitted fitted = parameter_of(gp, kind, kernel);
    values = fitted.values;
    errors.insert(errors.end(), fitted.errors.begin(), fitted.errors.end());
    for (Real &value : values) parameters.push_back(&value);
  });
  Values gradient;
  for (Real *parameter : parameters) gradient.emplace_back(dense_derivative(process, *parameter));
  const auto count = static_cast<PetscInt>(parameters.size());
  const Dense covariance = solve_definite(dense_information(process, parameters), identity(count));
  const Values step = covariance * gradient;
  for (PetscInt i = 0; i < count; ++i) {
    EXPECT_LT(std::abs(step[i] / *parameters[i]), tolerance) << "parameter " << i;
    EXPECT_NEAR(errors[i] / std::sqrt(std::abs(covariance(i, i))), 1, tolerance_of_errors) << "parameter " << i;
  }
}

TEST(Fits, of_few_points_are_exact)
{
  expect_best_fit({.sites = {cube(200)}, .terms = {{MAT_H2_MATERN, {0.2}, {3}, {1.2}}}, .nugget = {0.2}}, PETSC_DECIDE, 1e-3, 1e-2);
}

TEST(Fits, with_dense_steps_find_a_length_for_each_input)
{
  expect_best_fit({.sites = {cube(350, 4)}, .terms = {{MAT_H2_GAUSSIAN, {0.3, 0.5, 1, 2}}}}, PETSC_DECIDE, 5e-3, 0.25);
}

TEST(Fits, with_compressed_steps_find_five_parameters)
{
  expect_best_fit({.sites = {cube(650)}, .terms = {{MAT_H2_MATERN32, {0.3, 0.1}, {2}, {}, {40}}}}, 0, 0.02, 0.1);
}

// Whitened by the dense posterior, the samples must be standard normal.
TEST(Samples, have_the_posterior_distribution)
{
  constexpr PetscInt count = 12, draws = 256;
  for (const PetscInt dense_limit : {1000, 0}) {
    Process process{.sites = {cube(500)}, .terms = {{MAT_H2_MATERN32, {0.1}}}, .nugget = {0.05}, .trend = PETSC_H2GP_TREND_LINEAR};
    Sites targets{cube(count - 3, 2, 2).scaled(0.15)};
    targets.points.add({3, 3, 3.5, 3, -2, 0}); // where the trend's uncertainty rules
    const Held<PetscH2GP> gp = process.draw().create(dense_limit);
    const Process::Moments truth = process.predict(targets);
    set_targets(gp, targets);
    const std::vector<Reals> samples = samples_of(gp, 5, draws, count);
    Dense errors(count, draws);
    errors.for_each([&](PetscInt i, PetscInt j, Scalar &value) { value = samples[j][i] - truth.means[i]; });
    const Dense ratio = solve_definite(truth.covariance, errors * transpose(errors)); // near `draws` times the identity
    Real trace = 0;
    for (const Scalar value : ratio.diagonal()) trace += PetscRealPart(value) / draws;
    EXPECT_NEAR(trace / count, 1, 4 * std::sqrt(2.0 / (count * draws)));
    // For a Wishart matrix, log det falls short of the trace's logarithm by about (count + 1) / (2 draws) for each row.
    EXPECT_NEAR((log_determinant(errors * transpose(errors)) - log_determinant(truth.covariance)) / count - std::log(draws * trace / count),
                -(count + 1.0) / (2 * draws), 0.015);
    EXPECT_LT(largest_difference(samples_of(gp, 5, 2, count)[1], samples[1]), 1e-6);
    EXPECT_GT(largest_difference(samples_of(gp, 6, 1, count)[0], samples[1]), 0.1);
  }
}

} // namespace
