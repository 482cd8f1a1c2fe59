// A solve that converged has solved the user's system, or says that it has not.
#include "support/checks.hpp"

#include <cstdio>

using namespace support;

namespace {

// What the first process writes to PETSc's standard error during `work`, on every process.
std::string warnings_of(const std::function<void()> &work)
{
  std::FILE *const file = std::tmpfile();
  std::FILE *const before = std::exchange(PETSC_STDERR, file);
  work();
  PETSC_STDERR = before;
  std::string written(4096, '\0');
  std::rewind(file);
  EXPECT_LT(std::fread(written.data(), 1, written.size(), file), written.size());
  std::fclose(file);
  MPI_Bcast(written.data(), static_cast<int>(written.size()), MPI_CHAR, 0, PETSC_COMM_WORLD);
  return written.substr(0, written.find('\0'));
}

Real number_after(const std::string &text, const std::string &words)
{
  const auto place = text.find(words);
  return place == std::string::npos ? NAN : std::stod(text.substr(place + words.size()));
}

Real exact_residual(const System &system, const Values &x, const Values &b)
{
  return relative_distance(system.direct_sums({x}).products[0], b);
}

Scalar thin_plate(const Site &a, const Site &b)
{
  const Real r = distance(a, b);
  return r > 0 ? r * r * std::log(r) : 0;
}

Problem with_a_loose_tolerance(Door door = Door::named)
{
  return {.points = cube(1500), .door = door, .declared = MAT_SPD, .tolerance = 1e-5, .options = "-mat_h2_leaf_size 40"};
}

TEST(Verdicts, an_ordinary_solve_is_silent_and_calls_no_kernel)
{
  const System system({.points = cube(1500), .door = Door::block, .declared = MAT_SPD});
  const Values b = times(system, Random(1).values(1500));
  for (const char *method : {"-ksp_type cg", "-ksp_type h2cg", "-ksp_type gmres", "-ksp_type richardson"}) {
    const Solver solver(system, method);
    ok(solver.set_up());
    system.entries_asked = 0;
    EXPECT_EQ(warnings_of([&] { EXPECT_TRUE(converged(solver.solve(b))); }), "") << method;
    EXPECT_EQ(system.entries_asked, 0) << method;
  }
}

TEST(Verdicts, one_warning_names_the_tolerance_that_is_needed)
{
  const Values b = Random(1).values(1500);
  for (const std::string method : {"-ksp_type cg", "-ksp_type h2cg", "-ksp_type gmres"})
    for (const Door door : {Door::named, Door::block}) {
      SCOPED_TRACE(method);
      const System system(with_a_loose_tolerance(door));
      const Solver solver(system, method + " -ksp_rtol 1e-8");
      Values x;
      const std::string warning = warnings_of([&] { x = solver.solve(b).x; });
      EXPECT_NEAR(std::log(number_after(warning, "about ") / exact_residual(system, x, b)), 0, 1) << warning;
      EXPECT_EQ(warnings_of([&] { solver.solve(b); }), "");
      EXPECT_EQ(warnings_of([&] { Solver(system, method + " -ksp_h2_warn 0").solve(b); }), "");

      ok(MatH2SetTolerance(system, number_after(warning, "-mat_h2_tolerance ")));
      ok(system.assemble());
      EXPECT_LE(exact_residual(system, solver.solve(b).x, b), 5e-8);
    }
}

TEST(Verdicts, a_warning_says_when_no_tolerance_will_do)
{
  const System system({.points = cube(3000), .type = MAT_H2_GAUSSIAN, .nugget = 1e-6});
  const std::string warning = warnings_of([&] { Solver(system, "-ksp_rtol 1e-8").solve(Random(1).values(3000)); });
  EXPECT_TRUE(mentions(warning, {"-mat_h2_tolerance", "Rounding allows only", "nugget"}));
}

// Under a preconditioner that is nearly the inverse, its norm is that of the error.
TEST(Verdicts, a_warning_names_the_norm_and_an_option_goes_on_to_the_target)
{
  const System system({.points = cube(2500), .type = MAT_H2_MATERN52, .nugget = 1e-7, .tolerance = 1e-13});
  const Values b = Random(1).values(2500);
  for (const std::string method : {"-ksp_type cg", "-ksp_type h2cg", "-ksp_type gmres"}) {
    SCOPED_TRACE(method);
    const Solver warned(system, method + " -ksp_rtol 1e-5 -pc_h2mg_neighbors 6"),
        tightened(system, method + " -ksp_rtol 1e-5 -pc_h2mg_neighbors 6 -ksp_h2_tighten");
    for (const Solver *solver : {&warned, &tightened}) ok(KSPSetNormType(*solver, KSP_NORM_PRECONDITIONED));
    EXPECT_TRUE(mentions(warnings_of([&] { EXPECT_GT(warned.solve(b).residual, 1e-3); }), {"-ksp_norm_type unpreconditioned"}));
    EXPECT_EQ(warnings_of([&] { EXPECT_LE(tightened.solve(b).residual, 1e-4); }), "");
  }
}

TEST(Verdicts, an_option_tightens_the_matrix_and_solves_again)
{
  const Values b = Random(1).values(1500), easy = times(System(with_a_loose_tolerance()), Values(1500, 1));
  for (const std::string method : {"-ksp_type cg", "-ksp_type h2cg", "-ksp_type gmres"}) {
    SCOPED_TRACE(method);
    const System single(with_a_loose_tolerance()), block(with_a_loose_tolerance());
    const std::string options = method + " -ksp_rtol 1e-8 -ksp_h2_tighten";
    EXPECT_EQ(warnings_of([&] { EXPECT_LE(exact_residual(single, Solver(single, options).solve(b).x, b), 5e-8); }), "");

    const Held<Mat> B = dense_block(row_vector(block), {easy, b}), X = dense_block(row_vector(block), {b, b});
    EXPECT_EQ(warnings_of([&] { ok(KSPMatSolve(Solver(block, options), B, X)); }), "");
    EXPECT_LE(exact_residual(block, gather_columns(X)[1], b), 5e-8);
  }
}

TEST(Verdicts, going_on_repeats_no_scaling_guess_or_hook)
{
  const Values b = Random(1).values(1500);
  for (const std::string extra : {"-ksp_diagonal_scale -ksp_diagonal_scale_fix", "-ksp_guess_type fischer"}) {
    SCOPED_TRACE(extra);
    const System system(with_a_loose_tolerance());
    ok(MatScale(system, 4));
    const Solver solver(system, "-ksp_type cg -ksp_rtol 1e-8 -ksp_h2_tighten " + extra);
    int calls = 0;
    const auto count = [](KSP, Vec, Vec, void *context) { return ++*static_cast<int *>(context), PetscErrorCode{}; };
    ok(KSPSetPreSolve(solver, count, &calls));
    for (int round = 1; round <= 2; ++round) {
      Values x = solver.solve(b).x;
      for (Scalar &value : x) value *= 4;
      EXPECT_LE(exact_residual(system, x, b), 1e-7);
      EXPECT_EQ(calls, round);
    }
  }
}

TEST(Verdicts, a_solve_that_its_norm_stops_far_too_soon_goes_on)
{
  const System system({.points = cube(2500), .type = MAT_H2_MATERN52, .nugget = 1e-7, .tolerance = 1e-13});
  for (const std::string method : {"-ksp_type cg", "-ksp_type h2cg", "-ksp_type gmres"}) {
    const Solver solver(system, method + " -ksp_rtol 1e-2 -pc_h2mg_neighbors 6");
    ok(KSPSetNormType(solver, KSP_NORM_PRECONDITIONED));
    const Solution solution = solver.solve(Random(1).values(2500));
    EXPECT_GT(solution.reason, 0) << method;
    EXPECT_LE(solution.residual, 0.1) << method;
  }
}

TEST(Verdicts, the_rounding_of_a_huge_guess_is_seen)
{
  const System system({.points = cube(1000)});
  for (const std::string method : {"-ksp_type cg", "-ksp_type h2cg"}) {
    const Solver solver(system, method + " -ksp_initial_guess_nonzero -ksp_divtol 1e30");
    const Held<Vec> b = row_vector(system, times(system, Random(1).values(1000))), x = row_vector(system, Values(1000, 1e12));
    EXPECT_TRUE(mentions(warnings_of([&] { ok(KSPSolve(solver, b, x)); }), {"Rounding has parted"})) << method;
  }
}

TEST(Verdicts, chebyshevs_estimate_of_eigenvalues_is_no_solve)
{
  const System system({.points = cube(800)});
  const Solver solver(system, "-ksp_type chebyshev -ksp_rtol 1e-5");
  EXPECT_EQ(warnings_of([&] { EXPECT_LE(solver.solve(Random(1).values(800)).residual, 1e-4); }), "");
}

TEST(Verdicts, a_transposed_solve_is_held_to_the_transposed_system)
{
  const Formula skewed = [](const Site &a, const Site &b) { return scalar(1 + a.x[0], b.x[1]) * std::exp(-distance(a, b) / 0.1); };
  const System system({.points = cube(1200), .formula = skewed, .tolerance = 1e-4, .options = "-mat_h2_leaf_size 40"});
  const Values b = Random(1).values(1200);
  const Held<Vec> x = row_vector(system);
  const std::string warning = warnings_of([&] { ok(KSPSolveTranspose(Solver(system), row_vector(system, b), x)); });
  EXPECT_NEAR(std::log(number_after(warning, "about ") / relative_distance(transpose(system.dense()) * gather(x), b)), 0, 1) << warning;
}

TEST(Verdicts, a_compression_that_spoils_the_whole_solution_is_a_failure)
{
  const System system({.points = cube(1500), .formula = thin_plate, .nugget = 0, .tolerance = 1e-3, .options = "-mat_h2_leaf_size 40"});
  const Values b = Random(1).values(1500);
  const Solution solution = Solver(system, "-ksp_rtol 1e-5 -ksp_h2_warn 0 -pc_h2mg_levels 1").solve(b);
  EXPECT_GT(exact_residual(system, solution.x, b), 1);
  EXPECT_EQ(solution.reason, KSP_DIVERGED_BREAKDOWN);
  EXPECT_TRUE(mentions(solution.failure, {"-mat_h2_tolerance"}));
}

TEST(Verdicts, a_repeated_point_fails_with_its_rows_under_any_norm)
{
  for (int seed = 0; seed < many() / 125; ++seed) {
    Cloud points = cube(600, 2, seed);
    std::copy_n(points[17], 2, points[400]);
    const System system({.points = points, .formula = thin_plate, .nugget = 0});
    const Solver solver(system, "-ksp_rtol 1e-8 -ksp_h2_warn 0");
    if (seed % 2 == 0) ok(KSPSetNormType(solver, KSP_NORM_PRECONDITIONED));
    const Solution solution = solver.solve(Random(seed).values(600));
    EXPECT_LT(solution.reason, 0) << "seed " << seed;
    EXPECT_TRUE(mentions(solution.failure, {"rows 17 and 400"})) << "seed " << seed;
  }
}

TEST(Verdicts, a_false_convergence_becomes_a_failure)
{
  const System system({.points = cube(1000)});
  const auto at_once = [](KSP, PetscInt, Real, KSPConvergedReason *reason, void *) {
    return *reason = KSP_CONVERGED_RTOL, PetscErrorCode{};
  };
  for (const std::string method : {"-ksp_type cg", "-ksp_type h2cg", "-ksp_type gmres"}) {
    SCOPED_TRACE(method);
    const Solver lenient(system, method), strict(system, method + " -ksp_error_if_not_converged -ksp_h2_warn 0");
    for (const Solver *solver : {&lenient, &strict}) {
      ok(KSPSetNormType(*solver, KSP_NORM_PRECONDITIONED));
      ok(KSPSetConvergenceTest(*solver, at_once, nullptr, nullptr));
    }
    Solution solution;
    EXPECT_TRUE(mentions(warnings_of([&] { solution = lenient.solve(Random(1).values(1000)); }), {"true relative residual is 1"}));
    EXPECT_EQ(solution.reason, KSP_DIVERGED_BREAKDOWN);
    EXPECT_TRUE(mentions(solution.failure, {"seemed to converge"}));
    EXPECT_TRUE(fails(strict.try_solve(Random(1).values(1000)), PETSC_ERR_NOT_CONVERGED, {"seemed to converge"}));
  }
}

TEST(Verdicts, every_failure_has_a_message_until_the_next_solve)
{
  for (const Real length : {0.03, 0.05, 0.1}) { // the first is so close to singular that rounding decides
    const System singular({.points = cube(3000), .type = MAT_H2_GAUSSIAN, .length = length, .nugget = 0});
    Solution solution;
    const std::string warning = warnings_of([&] { solution = Solver(singular).solve(Random(1).values(3000)); });
    EXPECT_TRUE(mentions(length == 0.03 && solution.reason > 0 ? warning : solution.failure, {"nugget"})) << length;
  }

  const System system({.points = cube(2000)});
  const Solver solver(system, "-ksp_max_it 2");
  Values b = times(system, Random(1).values(2000));
  EXPECT_TRUE(mentions(solver.solve(b).failure, {"DIVERGED_ITS", "-ksp_max_it"}));
  ok(KSPSetTolerances(solver, Solver::rtol, 0, PETSC_DEFAULT, 100));
  EXPECT_EQ(solver.solve(b).failure, "");
  b[5] = NAN;
  EXPECT_TRUE(mentions(solver.solve(b).failure, {"not finite"}));
}

TEST(Verdicts, a_block_solve_by_richardson_gets_the_multiplicative_cycle)
{
  const System system({.points = cube(2000)});
  const Solver solver(system);
  ok(KSPSetType(solver, KSPRICHARDSON));
  const Values b = times(system, Random(1).values(2000));
  const Held<Mat> B = dense_block(row_vector(system), {b, b}), X = dense_block(row_vector(system), {b, b});
  ok(KSPMatSolve(solver, B, X));
  EXPECT_LE(relative_distance(times(system, gather_columns(X)[1]), b), Solver::rtol);
}

} // namespace
