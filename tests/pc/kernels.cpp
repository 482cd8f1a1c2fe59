// The cycle's iterations on interpolation, null spaces, vector kernels and waves, and what their callbacks are asked for.
#include "support/checks.hpp"

#include <numbers>

using namespace support;
using std::numbers::pi;

namespace {

// Whether A x differs from f by a polynomial of the tail, by direct sums.
void expect_interpolation(const Problem &problem, PetscInt iterations)
{
  SCOPED_TRACE(MatH2KernelTypes[problem.type]);
  const System A(problem);
  Values f(A.rows());
  for (PetscInt i = 0; i < A.rows(); ++i) f[i] = std::sin(5 * problem.points[i][0]) * std::cos(4 * problem.points[i][1]);
  const Solution solution = Solver(A, "-ksp_rtol 1e-7").solve(f);
  EXPECT_GT(solution.reason, 0) << solution.failure;
  EXPECT_GE(solution.levels, 3);
  EXPECT_LE(solution.iterations, iterations);
  const Held<Vec> residual = row_vector(A, combine(1, f, -1, A.direct_sums({solution.x}).products[0]));
  MatNullSpace tail = nullptr;
  ok(MatGetNullSpace(A, &tail));
  if (tail != nullptr) ok(MatNullSpaceRemove(tail, residual));
  EXPECT_LE(norm(gather(residual)), 3e-7 * norm(f));
}

TEST(Interpolation, takes_few_iterations_on_even_and_uneven_points)
{
  for (const Cloud &points : {cube(2000), towns(2000)}) {
    expect_interpolation({.points = points, .type = MAT_H2_LINEAR, .nugget = 0, .options = "-mat_h2_tail 0"}, 9);
    expect_interpolation({.points = points, .type = MAT_H2_THIN_PLATE_SPLINE, .nugget = 0, .options = "-mat_h2_tail 1"}, 9);
    expect_interpolation({.points = points, .type = MAT_H2_CUBIC, .nugget = 0, .options = "-mat_h2_tail 1"}, 9);
    expect_interpolation({.points = points, .type = MAT_H2_MULTIQUADRIC, .length = 3e-5, .nugget = 0, .options = "-mat_h2_tail 0"}, 9);
    expect_interpolation({.points = points, .type = MAT_H2_WENDLAND, .nugget = 0}, 9);
  }
}

TEST(Interpolation, works_with_a_multiplicative_cycle)
{
  for (int seed = 1; seed <= 4; ++seed) {
    const System A(
        {.points = cube(1000, 2, seed), .type = MAT_H2_THIN_PLATE_SPLINE, .length = 1, .nugget = 0, .options = "-mat_h2_tail 1"});
    const Solution solution = Solver(A, "-ksp_type richardson -ksp_rtol 1e-6").solve(times(A, Random(1).values(1000)));
    EXPECT_GT(solution.reason, 0) << solution.failure;
    EXPECT_GE(solution.levels, 2);
  }
}

// Half of its eigenvalues lie above the nuggets, so the boxes are large, and their neighbours' gains fall quickly.
TEST(Interpolation, sets_up_a_flat_multiquadric_with_tiny_nuggets_in_bounded_work)
{
  if (is_complex) GTEST_SKIP() << "It is the same work, at four times the cost";
  constexpr PetscInt n = 10000;
  const System A({.points = cube(n), .type = MAT_H2_MULTIQUADRIC, .nugget = 0, .tolerance = PETSC_DECIDE, .options = "-mat_h2_tail 0"},
                 false);
  Random random(3);
  Values nuggets(n), f(n);
  for (PetscInt i = 0; i < n; ++i) {
    nuggets[i] = std::pow(10, random.uniform(-10, -8));
    f[i] = std::sin(5 * A.problem.points[i][0]) * std::cos(4 * A.problem.points[i][1]);
  }
  ok(MatH2SetNugget(A, 0, row_vector(A, nuggets)));
  ok(A.assemble());
  const Solver solver(A, "-ksp_rtol 1e-6");
  PetscLogDouble before = 0, after = 0;
  ok(PetscGetFlops(&before));
  ok(solver.set_up());
  ok(PetscGetFlops(&after));
  EXPECT_LE(after - before, 6e6 * n);
  const Solution solution = solver.solve(f);
  EXPECT_GT(solution.reason, 0) << solution.failure;
  EXPECT_LE(solution.iterations, 13);
}

// The local problems need some 750 entries a row on each side, of which the matrix has stored all or their skeletons.
TEST(StoredCallback, is_asked_for_few_entries_in_set_up)
{
  constexpr PetscInt n = 3000;
  for (const Real tilt : {0.0, 0.5}) {
    const Formula single_layer = [=](const Site &a, const Site &b) {
      return (1 + tilt * b.x[0]) * (a.index == b.index ? 2.2 * std::sqrt(n) : 1 / distance(a, b));
    };
    const auto declared = tilt == 0 ? std::optional(MAT_SPD) : std::nullopt;
    const System A({.points = sphere(n), .formula = single_layer, .declared = declared, .nugget = 0, .tolerance = 1e-6});
    const Solver solver(A);
    A.entries_asked = 0;
    ok(solver.set_up());
    EXPECT_LE(sum_over(PETSC_COMM_WORLD, static_cast<Real>(A.entries_asked)), (tilt == 0 ? 120 : 220) * n);
    EXPECT_TRUE(cycles_at_most(8, solver.solve(Random(1).values(n))));
  }
}

// The sizes lie on both sides of the largest table of entries. In a volume and at a tight tolerance, bases save little.
TEST(StoredCallback, is_never_asked_for_much_more_than_a_dense_matrix)
{
  for (const auto &[n, is_volume, tilt] : {std::tuple(3000, false, 0.5), {3600, true, 0.5}, {2600, true, 0.0}}) {
    const Real diagonal = is_volume ? 4 * std::cbrt(n) : 2.2 * std::sqrt(n);
    const Formula potential = [diagonal, slope = tilt](const Site &a, const Site &b) {
      return (1 + slope * b.x[0]) * (a.index == b.index ? diagonal : 1 / distance(a, b));
    };
    const auto declared = tilt == 0 ? std::optional(MAT_SPD) : std::nullopt;
    const System A({.points = is_volume ? grid(n, 3) : sphere(n), .formula = potential, .declared = declared, .nugget = 0});
    ok(Solver(A).set_up());
    EXPECT_LE(sum_over(PETSC_COMM_WORLD, static_cast<Real>(A.entries_asked)), 1.3 * n * n) << n << " points";
  }
}

// Only the check of a first compression finds the tiniest columns, and the second would ask for as much again.
TEST(StoredCallback, is_not_asked_again_for_its_blocks_when_compression_is_repeated)
{
  for (const auto &[n, is_symmetric] : {std::pair(3600, false), {2600, true}}) {
    const auto weight = [](const Site &site) { return site.x[0] * site.x[0] * site.x[0] * site.x[0]; };
    const Formula weighted = [=, both = is_symmetric](const Site &a, const Site &b) {
      return (both ? weight(a) : weight(b)) * weight(b) / (a.index == b.index ? 0.01 : distance(a, b));
    };
    const auto declared = is_symmetric ? std::optional(MAT_SYMMETRIC) : std::nullopt;
    const System A({.points = cube(n), .formula = weighted, .declared = declared, .nugget = 0});
    EXPECT_LE(sum_over(PETSC_COMM_WORLD, static_cast<Real>(A.entries_asked)), 1.6 * n * n);
    PetscInt least = 0;
    for (PetscInt j = 0; j < n; ++j) least = std::abs(A.entry(j, j)) < std::abs(A.entry(least, least)) ? j : least;
    Values unit(n), column(n);
    unit[least] = 1;
    for (PetscInt i = 0; i < n; ++i) column[i] = A.entry(i, least);
    EXPECT_LE(relative_distance(times(A, unit), column), 3e-9);
    EXPECT_LE(ProductCheck(A).error(), 1e-9);
  }
}

// One row breaks the symmetry, as a boundary condition would. Only the check of the whole product sees it.
TEST(StoredCallback, is_checked_against_a_false_symmetry_in_every_attempt)
{
  const Formula potential = [](const Site &a, const Site &b) { return a.index == b.index ? 50 : a.index == 102 ? 0 : 1 / distance(a, b); };
  const System A({.points = cube(2600), .formula = potential, .declared = MAT_SYMMETRIC, .nugget = 0}, false);
  EXPECT_TRUE(fails(A.assemble(), PETSC_ERR_NOT_CONVERGED, {"relative error"}));
}

// The limit leaves set-up no room for the blocks of other processes.
TEST(StoredCallback, sets_up_within_a_tight_memory_limit)
{
  constexpr PetscInt n = 4000;
  const Formula potential = [](const Site &a, const Site &b) { return a.index == b.index ? 140 : (1 + b.x[0] / 2) / distance(a, b); };
  const int mebibytes = (54 / process_count() + 18) * (is_complex ? 2 : 1);
  const System A({.points = sphere(n), .formula = potential, .nugget = 0, .options = "-mat_h2_memory_limit " + std::to_string(mebibytes)});
  EXPECT_TRUE(cycles_at_most(12, Solver(A).solve(Random(1).values(n))));
}

// Its eigenvectors are the waves around the circle, with the eigenvalues pi k (n - k) / n^2.
TEST(NullSpace, of_a_hypersingular_operator)
{
  constexpr PetscInt n = 3000;
  const Real step = pi / n;
  Cloud circle;
  for (PetscInt i = 0; i < n; ++i) circle.add({std::cos(2 * step * i), std::sin(2 * step * i)});
  const Formula entry = [&](const Site &a, const Site &b) {
    return step / (2 * n) * (a.index == b.index ? (n * n - 1) / 3.0 : -4 / std::pow(distance(a, b), 2));
  };
  const System A({.points = circle, .formula = entry, .declared = MAT_SPD, .nugget = 0, .options = "-mat_h2_tail 0"});
  Values b(n), exact(n);
  for (const PetscInt k : {1, 17, 400})
    for (PetscInt i = 0; i < n; ++i) b[i] += std::cos(2 * step * k * i), exact[i] += std::cos(2 * step * k * i) * n / (step * k * (n - k));
  const Solution solution = Solver(A, "-ksp_rtol 1e-7").solve(b);
  EXPECT_GE(solution.levels, 3);
  EXPECT_LE(solution.iterations, 6);
  EXPECT_LE(relative_distance(solution.x, exact), 1e-6);
}

// Lippmann and Schwinger's equation for a plane wave on a disc, -wavelengths wide, that raises the squared wavenumber by a quarter.
TEST(Waves, take_a_fraction_of_the_iterations_of_no_preconditioner)
{
  if (!is_complex) GTEST_SKIP() << "It needs complex scalars";
  const auto wavelengths = static_cast<Real>(integer_option("-wavelengths", 6));
  const Real k = wavelengths * pi, h = 0.229 / wavelengths, contrast = 0.25;
  Cloud disc;
  Values wave;
  for (Real x = -1; x < 1; x += h)
    for (Real y = -1; y < 1; y += h)
      if (x * x + y * y < 1) disc.add({x, y}), wave.push_back(scalar(std::cos(k * x), std::sin(k * x)));
  const Real a = k * h / std::sqrt(pi);
  const Scalar own =
      scalar(-pi * a / 2 * std::cyl_neumann(1, a) - 1, pi * a / 2 * std::cyl_bessel_j(1, a)); // over a disc of the cell's area
  const System A({.points = disc,
                  .type = MAT_H2_HELMHOLTZ_2D,
                  .length = 1 / k,
                  .variance = -k * k * h * h * contrast,
                  .nugget = 1.0 - contrast * own});
  const std::string options = "-ksp_gmres_restart 1000 -ksp_max_it 1000";
  const Solution plain = Solver(A, options + " -pc_type none").solve(wave), solution = Solver(A, options).solve(wave);
  RecordProperty("unknowns", static_cast<int>(A.rows()));
  RecordProperty("iterations", static_cast<int>(solution.iterations));
  RecordProperty("plain_iterations", static_cast<int>(plain.iterations));
  EXPECT_TRUE(cycles_at_most(wavelengths == 6 ? 11 : 100, solution));
  EXPECT_LT(2 * solution.iterations, plain.iterations);
}

} // namespace
