// The published H2-MG: CG smoothing, with the matrix's own bases as transfer operators.
#include "support/checks.hpp"

using namespace support;

namespace {

const std::string published = "-pc_h2mg_smoother cg ";

// A_0 and the bases come from the library; every coarser operator is formed here.
struct DenseHierarchy {
  std::vector<Dense> A, U;

  DenseHierarchy(Mat fine, const Solver &solver) : A{dense_of(fine)}
  {
    PetscInt levels = 0;
    ok(solver.set_up());
    ok(PCH2MGGetLevels(solver.pc(), &levels));
    for (PetscInt l = 0; l + 1 < levels; ++l) {
      Mat interpolation = nullptr;
      ok(PCH2MGGetInterpolation(solver.pc(), l, &interpolation));
      U.push_back(dense_of(interpolation));
      A.push_back(adjoint(U[l]) * A[l] * U[l]);
    }
  }

  Values residual(std::size_t l, const Values &r, const Values &e) const { return combine(1, r, -1, A[l] * e); }

  Values conjugate_gradients(std::size_t l, int steps, const Values &b, Values x) const
  {
    Values r = residual(l, b, x), p = r;
    for (int step = 0; step < steps; ++step) {
      const Values q = A[l] * p;
      const Scalar rr = dot(r, r), alpha = rr / dot(p, q);
      x = combine(1, x, alpha, p), r = combine(1, r, -alpha, q);
      p = combine(1, r, dot(r, r) / rr, p);
    }
    return x;
  }

  // Improves e. Below, a W cycle runs two W cycles, and an F cycle runs an F cycle and then a V cycle.
  Values cycle(std::size_t l, char shape, const std::vector<int> &steps, const Values &r, Values e) const
  {
    if (l == U.size()) return solve_definite(A[l], Dense(A[l].rows, {r})).values;
    e = conjugate_gradients(l, steps[l], r, e);
    const Values coarse_r = adjoint(U[l]) * residual(l, r, e);
    Values coarse_e = cycle(l + 1, shape, steps, coarse_r, Values(coarse_r.size()));
    if (shape != 'v') coarse_e = cycle(l + 1, shape == 'w' ? 'w' : 'v', steps, coarse_r, coarse_e);
    return conjugate_gradients(l, steps[l], r, combine(1, e, 1, U[l] * coarse_e));
  }
};

Problem deep_problem()
{
  return {.points = spiral(512), .nugget = 1, .tolerance = 1e-13, .options = "-mat_h2_leaf_size 2"};
}

TEST(Published, a_cycle_equals_its_dense_transcription)
{
  const Problem planar{
      .points = grid(576), .type = MAT_H2_GAUSSIAN, .length = 0.3, .nugget = 0.1, .tolerance = 1e-13, .options = "-mat_h2_leaf_size 9"};
  for (const Problem &problem : {deep_problem(), planar}) {
    const System system(problem);
    const Values b = Random(1).values(system.rows());
    const std::string options = published + "-ksp_type preonly -pc_h2mg_fine_steps 1 -pc_h2mg_coarse_steps 2 -pc_h2mg_levels 9 ";
    const DenseHierarchy dense(system, Solver(system, options));
    ASSERT_GE(dense.U.size(), 2);
    std::vector<int> steps(dense.U.size(), 2);
    steps[0] = 1; // more steps amplify rounding, level after level
    const auto expect_same = [&](char shape, const std::string &more) {
      const Values found =
          Solver(system, (testing::Message() << options << "-pc_h2mg_cycle_type " << shape << more).GetString()).solve(b).x;
      EXPECT_LE(relative_distance(found, dense.cycle(0, shape, steps, b, Values(b.size()))), 1e-8) << shape << more;
    };
    for (const char shape : {'v', 'w', 'f'}) expect_same(shape, "");
    steps[1] = 1;
    expect_same('v', " -h2mg_levels_1_ksp_max_it 1");
  }
}

TEST(Published, coarse_operators_are_galerkin_and_bases_orthonormal)
{
  const Formula skewed = [](const Site &a, const Site &b) { return scalar(1 + a.x[0], b.x[1]) * std::exp(-distance(a, b) / 0.1); };
  const Problem general{.points = spiral(450), .formula = skewed, .tolerance = 1e-6, .options = "-mat_h2_leaf_size 10"};
  Problem uneven = general; // where small cells have blocks with large leaves
  uneven.points = cauchy(700);
  uneven.options = "-mat_h2_leaf_size 40";
  const Problem symmetric{.points = towns(700), .options = uneven.options};
  for (const Problem &problem : {Problem{.points = grid(450), .options = "-mat_h2_leaf_size 8"}, general, uneven, symmetric})
    for (const std::string &options : {published + "-pc_h2mg_levels 3", std::string("-pc_h2mg_type multiplicative -pc_h2mg_rank 4")}) {
      SCOPED_TRACE(options);
      const System system(problem);
      const Solver solver(system, options);
      const DenseHierarchy dense(system, solver);
      EXPECT_GE(dense.U.size(), 1);
      for (PetscInt l = 0; l < static_cast<PetscInt>(dense.U.size()); ++l) {
        Mat coarse = nullptr, U = nullptr;
        ok(PCH2MGGetOperator(solver.pc(), l + 1, &coarse));
        ok(PCH2MGGetInterpolation(solver.pc(), l, &U));
        const Values x = Random(1).values(dense.U[l].rows), y = Random(2).values(dense.U[l].cols);
        EXPECT_LE(relative_distance(dense_of(coarse), dense.A[l + 1]), problem.tolerance) << "level " << l + 1;
        EXPECT_LE(relative_distance(transpose_times(coarse, y), transpose(dense.A[l + 1]) * y), 10 * problem.tolerance);
        EXPECT_LE(relative_distance(adjoint(dense.U[l]) * dense.U[l], identity(dense.U[l].cols)), 1e-13);
        EXPECT_LE(relative_distance(transpose_times(U, x), transpose(dense.U[l]) * x), 1e-13);
      }
    }
}

TEST(Published, solves_under_flexible_methods_and_with_other_smoothers)
{
  const System system({.points = grid(many() / 2), .type = MAT_H2_GAUSSIAN, .length = std::sqrt(0.05)});
  for (const char *options :
       {"-ksp_type richardson", "-ksp_type fgmres", "-ksp_type fcg", "-ksp_type richardson -pc_h2mg_cycle_type w",
        "-ksp_type fgmres -h2mg_levels_ksp_type gmres", "-ksp_type fgmres -h2mg_levels_0_ksp_type chebyshev -h2mg_levels_0_pc_type jacobi"})
    EXPECT_TRUE(cycles_at_most(is_complex && std::string(options).ends_with("fcg") ? 34 : 4, solve_random(system, published + options)))
        << options;
}

// The leaves' bases hold their far fields however weak these are, though the matrix itself drops them.
TEST(Published, bases_span_the_far_field_of_a_narrow_kernel)
{
  constexpr PetscInt side = 32, leaf_side = 8;
  const System system({.points = grid(side * side), .length = 0.004, .tolerance = 1e-6, .options = "-mat_h2_leaf_size 64"});
  const Solver solver(system, published);
  const Dense U = DenseHierarchy(system, solver).U.at(0);
  Values far_column(system.rows()); // of a point of the last leaf, in the rows of the leaf two before it
  for (PetscInt y = side - leaf_side; y < side; ++y)
    for (PetscInt x = leaf_side; x < 2 * leaf_side; ++x) far_column[x + side * y] = system.entry(x + side * y, side * side - leaf_side);
  EXPECT_LT(norm(far_column), 1e-20);
  EXPECT_LE(relative_distance(U * (adjoint(U) * far_column), far_column), 1e-5);
  EXPECT_LT(U.cols, U.rows);
}

// The limit leaves room only for a top of 4 x 4 boxes. A cycle that stalls leaves most of x, though its residual is small.
TEST(Published, does_not_stall_on_a_smooth_kernel_below_a_small_top)
{
  const System system({.points = grid(128 * 128),
                       .type = MAT_H2_GAUSSIAN,
                       .length = std::sqrt(0.05),
                       .nugget = 1e-5,
                       .options = "-mat_h2_leaf_size 64 -mat_h2_memory_limit " + std::to_string(10 * sizeof(PetscScalar))});
  const Values x = Random(1).values(system.rows());
  const Solution found = Solver(system, published + "-ksp_type richardson -ksp_rtol 1e-11 -ksp_max_it 5").solve(times(system, x));
  EXPECT_LE(relative_distance(found.x, x), 0.1);
  EXPECT_LE(relative_distance(times(system, found.x), times(system, x)), 1e-8);
}

// The smoother meets a zero residual, or runs far past convergence.
TEST(Published, smoothing_survives_exact_solutions)
{
  const System system({.points = cube(500), .type = MAT_H2_GAUSSIAN, .length = 0.3, .nugget = 1e4, .options = "-mat_h2_leaf_size 8"});
  const Solver solver(system, published + "-ksp_type richardson -pc_h2mg_fine_steps 300 -pc_h2mg_coarse_steps 300");
  ok(solver.set_up());
  EXPECT_EQ(norm(apply_cycle(solver.pc(), Values(500))), 0);
  EXPECT_TRUE(converged(solver.solve(Random(1).values(500))));
}

TEST(Published, is_refused_under_methods_that_are_not_flexible)
{
  const System system(deep_problem());
  const Values b = Random(1).values(system.rows());
  const Solver solver(system, published);
  for (const KSPType method : {KSPCG, KSPGMRES, KSPBCGS, KSPH2CG}) {
    ok(KSPSetType(solver, method));
    ok(KSPSetNormType(solver, KSP_NORM_DEFAULT));
    ok(KSPSetPCSide(solver, PC_LEFT));
    EXPECT_TRUE(fails(solver.try_solve(b), PETSC_ERR_SUP, {method, "richardson", "fgmres", "fcg"}));
  }
  const Held<Mat> B = dense_block(row_vector(system), {b, b}), X = dense_block(row_vector(system), {b, b});
  EXPECT_TRUE(fails(KSPMatSolve(solver, B, X), PETSC_ERR_SUP, {"richardson", "fgmres", "fcg"}));
  ok(KSPSetType(solver, KSPFCG));
  ok(KSPSetNormType(solver, KSP_NORM_UNPRECONDITIONED));
  EXPECT_TRUE(converged(solver.solve(b)));
}

TEST(Published, each_level_has_a_smoother_with_its_own_options)
{
  const System system(deep_problem());
  const Solver solver(system, published + "-pc_h2mg_levels 4 -h2mg_levels_ksp_type gmres -h2mg_levels_1_ksp_type minres");
  ok(solver.set_up());
  for (const PetscInt level : {0, 1, 2}) {
    KSP smoother = nullptr;
    KSPType type = nullptr;
    PetscInt steps = 0;
    ok(PCH2MGGetSmoother(solver.pc(), level, &smoother));
    ok(KSPGetType(smoother, &type));
    ok(KSPGetTolerances(smoother, nullptr, nullptr, nullptr, &steps));
    EXPECT_STREQ(type, level == 1 ? KSPMINRES : KSPGMRES);
    EXPECT_EQ(steps, level == 0 ? 1 : 40);
  }
}

} // namespace
