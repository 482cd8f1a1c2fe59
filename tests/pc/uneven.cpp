// Uneven points and uneven noise. The bounds on work lie just above what the rules give, so that a worse rule fails.
#include "support/checks.hpp"

using namespace support;

namespace {

// The largest of the numbers that follow `words` in a view.
PetscInt largest_after(const std::string &view, const std::string &words)
{
  PetscInt largest = 0;
  for (auto at = view.find(words); at != std::string::npos; at = view.find(words, at + 1))
    largest = std::max<PetscInt>(largest, std::stoi(view.substr(at + words.size())));
  return largest;
}

Solution solve_for_noise(const System &system, const std::string &options = "")
{
  Solution solution = Solver(system, "-ksp_rtol 1e-8 " + options).solve(Random(1).values(system.rows()));
  EXPECT_GT(solution.reason, 0) << solution.failure;
  EXPECT_LE(solution.residual, 1e-7);
  return solution;
}

void set_nuggets(const System &system, Real least, Real most)
{
  Random random(2);
  Values nuggets(system.rows());
  for (Scalar &nugget : nuggets) nugget = least * std::pow(most / least, random.uniform());
  ok(MatH2SetNugget(system, 0, row_vector(system, nuggets)));
  ok(system.assemble());
}

TEST(Uneven, work_stays_within_close_bounds)
{
  struct Case {
    const char *name;
    Problem problem;
    Real entries, evaluations; // for each point: in the blocks, and asked of the kernel by assembly and set-up
    PetscInt rank, iterations;
  };
  constexpr PetscInt n = 4000;
  for (Case known :
       std::vector<Case>{{"square", {.points = cube(n)}, 535, 2400, 81, 7},
                         {"cauchy", {.points = cauchy(n), .type = MAT_H2_MATERN32}, 555, 4800, 90, 10},
                         {"graded", {.points = graded(n), .type = MAT_H2_MATERN32, .nugget = 1e-4}, 172, 2120, 54, 11},
                         {"towns", {.points = towns(n), .type = MAT_H2_GAUSSIAN, .length = 0.01, .nugget = 1e-5}, 120, 2000, 96, 15},
                         {"smooth", {.points = cube(n), .type = MAT_H2_GAUSSIAN, .length = 0.3}, 4, 1540, 126, 5}}) {
    SCOPED_TRACE(known.name);
    known.problem.options = "-mat_h2_eta 2.9"; // so that the cells have their own skeletons
    const System named(known.problem);
    EXPECT_LE(entry_count(named) / n, known.entries);
    EXPECT_LE(largest_after(view_of(named), "largest rank "), known.rank);
    EXPECT_FALSE(mentions(view_of(named), {"attempts"}));
    const Solution solution = solve_for_noise(named);
    EXPECT_GE(solution.levels, 3);
    EXPECT_LE(solution.iterations, known.iterations);

    known.problem.door = Door::block;
    known.problem.declared = MAT_SPD;
    const System counted(known.problem);
    ok(Solver(counted).set_up());
    const Real repeats = 1 + (sum_over(PETSC_COMM_WORLD, 1.0) - 1) / 8; // processes that meet both evaluate what lies between them
    EXPECT_LE(sum_over(PETSC_COMM_WORLD, static_cast<Real>(counted.entries_asked)) / n, repeats * known.evaluations);
  }
}

// A lone point beside a crowd can hold all the error, which a sample of rows would not meet.
TEST(Uneven, lone_points_and_crowds_meet_the_tolerance)
{
  for (int seed = 0; seed < many() / 300; ++seed) {
    SCOPED_TRACE(testing::Message() << "seed " << seed);
    const MatH2KernelType type = seed % 2 == 0 ? MAT_H2_MATERN52 : MAT_H2_GAUSSIAN;
    const System system(
        {.points = towns(2500, seed), .type = type, .length = seed % 4 < 2 ? 0.01 : 0.05, .nugget = 1, .options = "-mat_h2_leaf_size 40"});
    EXPECT_LE(ProductCheck(system).error(), 1e-9);
    EXPECT_FALSE(mentions(view_of(system), {"attempts"}));
  }
}

TEST(Uneven, evaluation_from_a_surface_to_a_graded_volume_asks_for_few_entries)
{
  const Cloud surface = sphere(3000);
  Cloud targets{3};
  Random random(1);
  for (PetscInt i = 0; i < 3000; ++i) {
    const Real *x = surface[random.below(surface.size())], factor = 1 + std::pow(10, random.uniform(-3, 1));
    targets.add({factor * x[0], factor * x[1], factor * x[2]});
  }
  const Formula cubic = [](const Site &a, const Site &b) { return std::pow(distance(a, b), 3); };
  const System system({.points = targets, .sources = surface, .formula = cubic, .nugget = 0, .tolerance = 1e-6});
  EXPECT_LE(entry_count(system), 0.33 * 3000 * 3000);
  const Values x = Random(2).values(3000), found = times(system, x);
  const System::Sums exact = system.direct_sums({x});
  Real squares = 0; // a few far rows hold nearly all of the norm, so each row is compared with its own
  for (PetscInt i = 0; i < 3000; ++i) squares += std::norm((found[i] - exact.products[0][i]) / exact.row_norms[i]);
  const Real error = std::sqrt(squares / 3000);
  EXPECT_LE(error, 1e-6);
  EXPECT_GE(error, 5e-8) << "needless digits";
}

TEST(Uneven, a_nugget_for_each_point_takes_few_iterations)
{
  const System line({.points = cube(2000, 1), .type = MAT_H2_GAUSSIAN}, false),
      square({.points = cube(2000), .type = MAT_H2_GAUSSIAN}, false);
  set_nuggets(line, 1e-6, 1);
  set_nuggets(square, 1e-6, 1);
  EXPECT_LE(solve_for_noise(line).iterations, 6);
  EXPECT_LE(solve_for_noise(square).iterations, 19);
  EXPECT_LE(solve_for_noise(square, "-ksp_type richardson").iterations, 18);

  const Solver solver(square);
  Real estimate = 0, error = 0;
  ok(solver.set_up());
  ok(PCH2MGEstimateLogDeterminant(solver.pc(), &estimate, &error));
  EXPECT_NEAR(estimate, log_determinant(dense_of(square)), 4 * error + 1e-2);
}

// Most points are easy here, and must not speak for the patch.
TEST(Uneven, a_dense_patch_takes_few_iterations)
{
  Cloud points = cube(10000);
  for (PetscInt i = 0; i < 2000; ++i) points[i][0] = 0.4 + points[i][0] / 20, points[i][1] = 0.4 + points[i][1] / 20;
  EXPECT_LE(solve_for_noise(System({.points = points, .type = MAT_H2_GAUSSIAN, .length = 0.005})).iterations, 21);
}

TEST(Uneven, one_stray_row_changes_little)
{
  Cloud points = cube(2000).scaled(1000);
  for (PetscInt i = 0; i < points.size(); ++i) {
    points[i][0] += 5e5;
    points[i][1] += 4e6;
  }
  Problem problem{.points = points, .type = MAT_H2_MATERN52, .length = 100};
  const PetscInt usual = solve_for_noise(System(problem), "-pc_h2mg_neighbors 20").iterations;
  problem.points.add({0, 0});
  EXPECT_LE(solve_for_noise(System(problem), "-pc_h2mg_neighbors 20").iterations, usual + 2);
}

TEST(Uneven, many_dimensions_are_factored_densely_whatever_else_is_set)
{
  const System system({.points = cube(1500, 6), .type = MAT_H2_GAUSSIAN, .length = 0.4, .nugget = 1e-4});
  for (const char *options : {"", "-pc_h2mg_neighbors 20"}) EXPECT_EQ(solve_for_noise(system, options).iterations, 1) << options;
}

// Entries between distant points leave no box a small rank, at any of the many sizes of cell.
TEST(Uneven, a_set_up_that_cannot_coarsen_costs_a_few_dense_factorizations)
{
  constexpr PetscInt n = 700;
  const System system({.points = graded(n), .type = MAT_H2_MATERN32});
  Held<Mat> S;
  PetscInt first = 0, end = 0;
  ok(MatGetOwnershipRange(system, &first, &end));
  ok(MatCreateAIJ(PETSC_COMM_WORLD, end - first, end - first, n, n, 4, nullptr, 4, nullptr, S.out()));
  for (PetscInt i = first; i < end; ++i)
    for (PetscInt j = (211 - i % 211) % 211; j < n; j += 211) ok(MatSetValue(S, i, j, i < j ? 0.02 : -0.01, INSERT_VALUES));
  ok(assemble(S));
  ok(MatAXPY(system, 1, S, DIFFERENT_NONZERO_PATTERN));
  PetscLogDouble before = 0, after = 0;
  ok(PetscGetFlops(&before));
  ok(Solver(system, "-ksp_type gmres").set_up());
  ok(PetscGetFlops(&after));
  EXPECT_LE(sum_over(PETSC_COMM_WORLD, after - before) / (is_complex ? 4 : 1), 5.5 * std::pow(n, 3));
  EXPECT_TRUE(converged(solve_random(system, "-ksp_type gmres")));
}

TEST(Uneven, a_number_of_neighbours_leaves_isolated_boxes_alone)
{
  const System system({.points = cube(3000), .type = MAT_H2_GAUSSIAN, .length = 0.3});
  const Solver solver(system, "-pc_h2mg_neighbors 20");
  ok(solver.set_up());
  EXPECT_TRUE(mentions(view_of(solver), {"mean neighbors"}));
  EXPECT_EQ(largest_after(view_of(solver), "mean neighbors "), 0);
}

TEST(Uneven, the_coarse_space_holds_the_near_null_space)
{
  for (const MatH2KernelType type : {MAT_H2_EXPONENTIAL, MAT_H2_GAUSSIAN}) {
    const System system({.points = towns(1000), .type = type}, false);
    set_nuggets(system, 1e-3, 1e-1);
    const Values wiggle = Random(3).values(1000), given = combine(1 / norm(wiggle), wiggle, 0, wiggle);
    const Held<Vec> vector = column_vector(system, given);
    const Vec vectors[] = {vector};
    Held<MatNullSpace> space;
    ok(MatNullSpaceCreate(PETSC_COMM_WORLD, PETSC_FALSE, 1, vectors, space.out()));
    ok(MatSetNearNullSpace(system, space));
    const Solver solver(system);
    Mat interpolation = nullptr;
    ok(solver.set_up());
    ok(PCH2MGGetInterpolation(solver.pc(), 0, &interpolation));
    const Dense U = dense_of(interpolation);
    ASSERT_LT(U.cols, 600);
    EXPECT_LE(relative_distance(U * solve_definite(adjoint(U) * U, Dense(U.cols, {adjoint(U) * given})).values, given), 1e-9);
    EXPECT_TRUE(converged(solve_random(system)));
  }
}

} // namespace
