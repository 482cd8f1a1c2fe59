// The cycle whose coarse unknowns are points.
#include "support/checks.hpp"

#include <array>
#include <numbers>

using namespace support;

namespace {

testing::AssertionResult takes_points(const Solver &solver)
{
  ok(solver.set_up());
  return mentions(view_of(solver.pc()), {"single points"});
}

Cloud twice(Cloud cloud)
{
  const std::vector<Real> once = cloud.coordinates;
  cloud.coordinates.insert(cloud.coordinates.end(), once.begin(), once.end());
  return cloud;
}

TEST(Points, suffice_for_rough_kernels_with_small_nuggets)
{
  for (const auto &[problem, iterations] :
       std::vector<std::pair<Problem, PetscInt>>{{{.points = grid(2000), .variance = 1e6, .nugget = 0}, 8},
                                                 {{.points = towns(2000), .nugget = 1e-6}, 9},
                                                 {{.points = twice(cube(1000)), .type = MAT_H2_MATERN32}, 9},
                                                 {{.points = sphere(2000), .type = MAT_H2_MATERN52}, 9},
                                                 {{.points = cube(1500, 4), .length = 0.5}, 13}}) {
    const System system(problem);
    EXPECT_TRUE(takes_points(Solver(system)));
    EXPECT_TRUE(cycles_at_most(iterations, expect_right(system)));
  }
}

// Its length varies with the place, and its variance with the points' numbers, which travel as data between processes.
TEST(Points, serve_a_callback_and_ask_it_for_a_small_part_of_the_matrix)
{
  constexpr PetscInt n = 6000;
  const Formula warped = [](const Site &a, const Site &b) {
    const Real r = std::hypot(a.x[0] * (1 + a.x[0]) - b.x[0] * (1 + b.x[0]), a.x[1] - b.x[1]);
    return static_cast<Real>((2 + a.index % 2) * (2 + b.index % 2)) * std::exp(-5 * r);
  };
  const Door door = process_count() > 1 ? Door::data : Door::block;
  const System system({.points = cube(n), .formula = warped, .door = door, .declared = MAT_SPD, .tolerance = 1e-10});
  const Solver solver(system);
  system.entries_asked = 0;
  EXPECT_EQ(static_cast<bool>(takes_points(solver)), !is_complex);
  EXPECT_LE(sum_over(PETSC_COMM_WORLD, static_cast<Real>(system.entries_asked)), 0.15 * n * n);
  EXPECT_TRUE(cycles_at_most(15, solver.solve(Random(1).values(n))));
}

// The covariance of the slopes of a Matern 3/2 field, each in a direction of its own. Single points would take 70 iterations.
TEST(Points, leave_no_slow_cycle_for_slopes_in_all_directions)
{
  constexpr PetscInt n = 7200;
  constexpr Real decay = 17;
  std::vector<std::array<Real, 2>> directions;
  for (Random random(3); directions.size() < n;) {
    const Real angle = random.uniform(0, 2 * std::numbers::pi);
    directions.push_back({std::cos(angle), std::sin(angle)});
  }
  const Formula of_slopes = [&](const Site &a, const Site &b) {
    const auto &u = directions[a.index], &v = directions[b.index];
    const Real dx = a.x[0] - b.x[0], dy = a.x[1] - b.x[1], r = std::sqrt(dx * dx + dy * dy);
    const Real radial = r > 0 ? decay / r * (dx * u[0] + dy * u[1]) * (dx * v[0] + dy * v[1]) : 0;
    return std::exp(-decay * r) * (u[0] * v[0] + u[1] * v[1] - radial);
  };
  const System system({.points = cube(n), .formula = of_slopes, .declared = MAT_SPD});
  EXPECT_TRUE(cycles_at_most(35, Solver(system).solve(Random(1).values(n))));
}

TEST(Points, give_way_to_boxes_in_a_crowd_and_on_request)
{
  Cloud crowded = cube(1000);
  const Cloud crowd = cube(2000, 2, 2).scaled(1e-3);
  crowded.coordinates.insert(crowded.coordinates.end(), crowd.coordinates.begin(), crowd.coordinates.end());
  EXPECT_FALSE(takes_points(Solver(System({.points = crowded, .type = MAT_H2_MATERN32, .length = 0.02, .nugget = 1e-2}))));
  const System system({.points = cube(1200)});
  for (const char *options : {"-pc_h2mg_single_points 0", "-pc_h2mg_rank 4", "-pc_h2mg_type multiplicative"})
    EXPECT_FALSE(takes_points(Solver(system, options))) << options;
}

TEST(Points, give_way_to_boxes_where_no_number_of_neighbors_screens)
{
  for (const Real nugget : {1e-8, 1e-10}) {
    const System system({.points = cube(3000), .type = MAT_H2_GAUSSIAN, .length = 0.05, .nugget = nugget});
    const Solver solver(system);
    EXPECT_FALSE(takes_points(solver));
    EXPECT_TRUE(cycles_at_most(nugget > 1e-9 ? 16 : 13, solver.solve(times(system, Random(1).values(3000))))) << nugget;
  }
}

TEST(Points, give_a_definite_cycle_and_the_log_determinant)
{
  const System system({.points = cube(1000), .type = MAT_H2_MATERN32, .variance = 3});
  const Solver solver(system);
  ASSERT_TRUE(takes_points(solver));
  const Dense M = dense_of(solver.pc());
  EXPECT_LE(relative_distance(M, adjoint(M)), 1e-13);
  const Values b = Random(1).values(1000);
  EXPECT_LE(relative_distance(apply_cycle(solver.pc(), b), M * b), 1e-12);

  Real estimate = 0, error = 0, bound = 0;
  const Real exact = log_determinant(system.dense());
  ok(PCH2MGEstimateLogDeterminant(solver.pc(), &estimate, &error));
  EXPECT_NEAR(estimate, exact, 4 * error);
  EXPECT_LT(error, 0.3);
  ok(PCH2MGSetLogDeterminantProbes(solver.pc(), 0));
  ok(PCH2MGEstimateLogDeterminant(solver.pc(), &bound, nullptr));
  EXPECT_NEAR(bound, -log_determinant(M), 1e-6);
  EXPECT_GT(bound, exact);
}

TEST(Points, have_orthonormal_interpolations)
{
  const System system({.points = cube(1200)});
  const Solver solver(system);
  ASSERT_TRUE(takes_points(solver));
  PetscInt levels = 0;
  ok(PCH2MGGetLevels(solver.pc(), &levels));
  ASSERT_GE(levels, 3);
  for (PetscInt l = 0; l + 1 < levels; ++l) {
    Mat U = nullptr;
    PetscInt rows = 0, cols = 0;
    ok(PCH2MGGetInterpolation(solver.pc(), l, &U));
    ok(MatGetSize(U, &rows, &cols));
    const Values x = Random(l).values(cols);
    EXPECT_LT(cols, rows);
    EXPECT_EQ(transpose_times(U, times(U, x)), x);
  }
}

} // namespace
