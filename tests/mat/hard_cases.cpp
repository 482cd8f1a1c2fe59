// Small inputs of the kinds that break hierarchical solvers. Unless a test says otherwise, the kernel is exponential with
// length 0.1 and nugget 1e-3, on random points in the unit square.
#include "support/checks.hpp"

#include <cfenv>

using namespace support;

namespace {

Solution expect_right_on(const Problem &problem, const std::string &solver_options = "")
{
  return expect_right(System(problem), solver_options);
}

void expect_right_in(PetscInt iterations, const Problem &problem)
{
  EXPECT_TRUE(cycles_at_most(iterations, expect_right_on(problem)));
}

Scalar exponential(const Site &a, const Site &b)
{
  return std::exp(-distance(a, b) / 0.1);
}

template <class Move>
Cloud moved(Cloud cloud, Move &&move)
{
  for (PetscInt i = 0; i < cloud.size(); ++i) move(i, cloud[i]);
  return cloud;
}

Real usual_bytes()
{
  static const Real bytes = bytes_of(System({.points = cube(many()), .options = "-mat_h2_storage stored"}));
  return bytes;
}

// Right, in no more memory than twice that of scattered points.
void expect_right_and_lean(PetscInt iterations, Cloud points)
{
  const System system({.points = std::move(points), .options = "-mat_h2_storage stored"});
  EXPECT_TRUE(cycles_at_most(iterations, expect_right(system)));
  EXPECT_LE(bytes_of(system), 2 * usual_bytes());
}

TEST(Hard, tiny)
{
  PetscInt leaf = 0;
  ok(MatH2GetLeafSize(System({.points = cube(1)}), &leaf));
  for (const PetscInt n : std::vector<PetscInt>{0, 1, 2, leaf, leaf + 1})
    for (const Door door : {Door::named, Door::block})
      for (const char *options : {"", "-ksp_type richardson", "-ksp_type fgmres -pc_h2mg_smoother cg"}) {
        SCOPED_TRACE(testing::Message() << n << " points " << options);
        expect_right_on({.points = cube(n), .door = door}, options);
      }
}

TEST(Hard, many_copies_of_one_point)
{
  expect_right_and_lean(10, moved(cube(many()), [](PetscInt i, Real *x) { i % 10 == 0 ? x[0] = 0.3, x[1] = 0.6 : 0; }));
}

// The error of a basis then lies in a few pairs of points, which neither a sample of columns nor one of rows would meet.
TEST(Hard, density_that_varies_a_millionfold)
{
  for (const int seed : {1, 9, 10}) {
    Random random(seed);
    const Cloud points = moved(cube(5000), [&](PetscInt, Real *x) {
      const Real radius = std::pow(10, random.uniform(-3, 0));
      x[0] = radius * random.normal(), x[1] = radius * random.normal();
    });
    const System system({.points = points,
                         .type = MAT_H2_GAUSSIAN,
                         .length = 0.01,
                         .nugget = 0,
                         .tolerance = 1e-8,
                         .options = "-mat_h2_keep_definite false -mat_h2_leaf_size 40"});
    EXPECT_LE(ProductCheck(system).error(), 1e-8) << "seed " << seed;
  }
}

TEST(Hard, all_points_equal)
{
  expect_right_and_lean(3, moved(cube(many()), [](PetscInt, Real *x) { x[0] = x[1] = 0.25; }));
}

TEST(Hard, repeated_points_without_a_nugget)
{
  Cloud points = cube(many());
  std::copy_n(points[17], 2, points[400]);
  const System system({.points = points, .nugget = 0});
  EXPECT_LE(ProductCheck(system).error(), 1e-9);
  EXPECT_TRUE(breaks_down(solve_random(system), {"17", "400", "repeated", "nugget"}));
}

TEST(Hard, flat_geometry_costs_what_its_dimension_does)
{
  const auto expect_as_cheap = [](const Cloud &flat, const std::function<void(const Real *, Cloud &)> &embed) {
    Cloud points{3};
    for (PetscInt i = 0; i < flat.size(); ++i) embed(flat[i], points);
    const System system({.points = points});
    EXPECT_TRUE(cycles_at_most(8, expect_right(system)));
    EXPECT_LE(entry_count(system), 1.5 * entry_count(System({.points = flat, .options = "-mat_h2_eta 2.9"})));
  };
  expect_as_cheap(cube(many(), 1), [](const Real *t, Cloud &to) { to.add({t[0] / 3, 2 * t[0] / 3, 1 - 2 * t[0] / 3}); });
  expect_as_cheap(cube(many()), [](const Real *t, Cloud &to) { to.add({0.6 * t[0], t[1], 0.8 * t[0]}); });
  expect_as_cheap(cube(many()), [](const Real *t, Cloud &to) { to.add({t[0], 7, t[1]}); });
}

TEST(Hard, points_at_powers_of_two)
{
  expect_right_and_lean(9,
                        moved(cube(many()), [](PetscInt i, Real *x) { i <= 60 ? x[0] = x[1] = std::ldexp(1, -static_cast<int>(i)) : 0; }));
}

TEST(Hard, clusters_far_apart)
{
  expect_right_and_lean(9, moved(cube(many()), [](PetscInt i, Real *x) { x[0] += i % 3 == 0 ? 1e6 : 0; }));
}

// A few rows hold nearly all of such a matrix, and of its error.
TEST(Hard, two_sets_many_lengths_apart)
{
  for (int seed = 0; seed < 6; ++seed) {
    const Cloud sources = moved(cube(2500, 2, seed + 10), [&](PetscInt, Real *x) { x[0] += 1.5, x[1] += seed % 2 * 1.4; });
    const System system(
        {.points = cube(2500, 2, seed), .sources = sources, .type = MAT_H2_GAUSSIAN, .length = 0.05, .nugget = 0, .tolerance = 1e-8});
    EXPECT_LE(ProductCheck(system).error(), 2e-8) << "seed " << seed;
  }
}

TEST(Hard, one_outlier)
{
  expect_right_and_lean(8, moved(cube(many()), [](PetscInt i, Real *x) { x[1] += i == 5 ? 1e6 : 0; }));
}

TEST(Hard, map_coordinates_with_close_twins)
{
  Cloud points = moved(cube(many()), [](PetscInt, Real *x) { x[0] += 5e5, x[1] += 4e6; });
  EXPECT_NEAR(expect_right_on({.points = points}).iterations, solve_random(System({.points = cube(many())})).iterations, 2);
  for (PetscInt i = 0; i < 200; i += 2) points[i][0] = points[i + 1][0] + 1e-8, points[i][1] = points[i + 1][1];
  expect_right_on({.points = points});
}

TEST(Hard, huge_coordinates_do_not_cancel)
{
  const auto line = [](Real start) {
    const Cloud points = moved(cube(many(), 1), [&](PetscInt i, Real *x) { x[0] = start + static_cast<Real>(i); });
    return Problem{.points = points, .type = MAT_H2_GAUSSIAN, .length = 10};
  };
  const System far(line(1e12)), near(line(0));
  EXPECT_TRUE(cycles_at_most(10, expect_right(far)));
  EXPECT_NEAR(solve_random(far).iterations, solve_random(near).iterations, 1);
  EXPECT_NEAR(entry_count(far) / entry_count(near), 1, 0.02);
}

TEST(Hard, units_change_neither_ranks_nor_iterations)
{
  const auto measure = [](Real unit, Real size, Door door) {
    Problem problem{.points = cube(many() / 2).scaled(unit), .length = 0.1 * unit, .declared = MAT_SPD, .nugget = 1e-3 * size};
    if (door == Door::named) problem.variance = size;
    else problem.formula = [=](const Site &a, const Site &b) { return size * std::exp(-distance(a, b) / (0.1 * unit)); };
    const System system(problem);
    return std::pair(entry_count(system), expect_right(system).iterations);
  };
  for (const Door door : {Door::named, Door::block}) {
    const auto [entries, iterations] = measure(1, 1, door);
    for (const auto &[unit, size] : {std::pair(1e-9, 1e30), std::pair(1e9, 1e-30)}) {
      SCOPED_TRACE(testing::Message() << "unit " << unit << ", size " << size);
      const auto scaled = measure(unit, size, door);
      EXPECT_NEAR(scaled.first / entries, 1, 0.01);
      EXPECT_EQ(scaled.second, iterations);
    }
  }
}

TEST(Hard, no_far_field_raises_no_floating_point_exception)
{
  const Formula compact = [](const Site &a, const Site &b) { // Wendland's function
    const Real s = distance(a, b) / 0.05;
    return s < 1 ? std::pow(1 - s, 4) * (1 + 4 * s) : 0;
  };
  const Formula zero = [](const Site &, const Site &) { return 0; };
  for (const Formula &formula : {Formula(), compact, zero}) {
    std::feclearexcept(FE_ALL_EXCEPT);
    const System system({.points = cube(many()), .type = MAT_H2_GAUSSIAN, .length = 1e-4, .formula = formula, .declared = MAT_SPD});
    EXPECT_EQ(std::fetestexcept(FE_INVALID | FE_DIVBYZERO | FE_OVERFLOW), 0) << "in assembly";
    EXPECT_TRUE(cycles_at_most(8, expect_right(system)));
    EXPECT_TRUE(converged(solve_random(system, "-ksp_type richardson")));
    EXPECT_EQ(std::fetestexcept(FE_INVALID | FE_DIVBYZERO | FE_OVERFLOW), 0);
  }
}

TEST(Hard, the_edge_of_a_compact_support_may_graze_far_boxes)
{
  for (const Real range : {0.15, 0.25, 0.6, 1.2})
    for (const bool wendland : {false, true}) {
      SCOPED_TRACE(testing::Message() << "range " << range << (wendland ? ", Wendland" : ", spherical"));
      const Formula compact = [=](const Site &a, const Site &b) {
        const Real s = std::min(distance(a, b) / range, 1.0);
        return (1 - s) * (1 - s) * (wendland ? (1 - s) * (1 - s) * (1 + 4 * s) : 1 + s / 2);
      };
      const System system({.points = cube(1500), .formula = compact, .declared = MAT_SPD, .options = "-mat_h2_leaf_size 24"});
      EXPECT_LE(ProductCheck(system).error(), 1e-9);
    }
}

TEST(Hard, stale_state_is_dropped_or_refused)
{
  Real length = 0.1;
  const Formula exponential = [&](const Site &a, const Site &b) { return std::exp(-distance(a, b) / length); };
  const System system({.points = cube(600), .formula = exponential, .declared = MAT_SPD});
  const Solver reused(system, "-ksp_reuse_preconditioner");
  ASSERT_EQ(reused.set_up(), 0);
  ASSERT_EQ(MatShift(system, 1), 0);
  Real logdet = 0;
  EXPECT_TRUE(fails(PCH2MGEstimateLogDeterminant(reused.pc(), &logdet, nullptr), PETSC_ERR_ARG_WRONGSTATE, {"reused"}));

  length = 0.2;
  EXPECT_TRUE(fails(Solver(system).set_up(), PETSC_ERR_ARG_WRONGSTATE, {"assemble this matrix again"}));
  ASSERT_EQ(MatZeroEntries(system), 0);
  ASSERT_EQ(system.assemble(), 0);
  EXPECT_TRUE(cycles_at_most(10, expect_right(system)));
}

TEST(Hard, declaring_spd_after_assembly_keeps_the_matrix_definite)
{
  const Formula gaussian = [](const Site &a, const Site &b) { return std::exp(-std::pow(distance(a, b) / 0.3, 2)); };
  const System system({.points = cube(1000), .formula = gaussian, .nugget = 1e-6, .tolerance = 1e-4});
  ASSERT_EQ(MatSetOption(system, MAT_SPD, PETSC_TRUE), 0);
  EXPECT_TRUE(converged(solve_random(system)));
}

TEST(Hard, all_far_field)
{
  expect_right_in(3, {.points = cube(many()), .type = MAT_H2_GAUSSIAN, .length = 100, .nugget = 1e-6});
  expect_right_in(3, {.points = cube(many()), .formula = [](const Site &, const Site &) { return 1; }, .declared = MAT_SPD});
}

TEST(Hard, double_layer_on_a_cube)
{
  const auto side = static_cast<PetscInt>(std::sqrt(static_cast<Real>(many()) / 6));
  const Real h = 1 / static_cast<Real>(side);
  const Cloud face = grid(side * side);
  Cloud points = cube(6 * face.size(), 3);
  for (PetscInt i = 0; i < points.size(); ++i) {
    const PetscInt axis = i % 3;
    points[i][axis] = static_cast<Real>(i % 2);
    for (const PetscInt k : {0, 1}) points[i][(axis + 1 + k) % 3] = face[i / 6][k] + h / 2;
  }
  const Formula double_layer = [&](const Site &a, const Site &b) {
    const Real height = (a.x[b.index % 3] - b.x[b.index % 3]) * (b.index % 2 == 0 ? 1 : -1), r = distance(a, b);
    return height == 0 ? 0 : h * h * height / (4 * PETSC_PI * r * r * r);
  };
  expect_right_in(8, {.points = points, .formula = double_layer, .nugget = 0.5});
}

TEST(Hard, one_row_far_larger_than_the_rest)
{
  expect_right_in(
      7, {.points = cube(many()), .formula = [](const Site &a, const Site &b) { return (a.index == 321 ? 1e6 : 1) * exponential(a, b); }});
}

TEST(Hard, a_bump_at_one_distance)
{
  const Formula bump = [](const Site &a, const Site &b) { return named_kernel(MAT_H2_GAUSSIAN, 0.02, distance(a, b) - 0.7); };
  const Real dominant = 0.1 * static_cast<Real>(many());
  expect_right_in(14, {.points = cube(many()), .formula = bump, .declared = MAT_SYMMETRIC, .nugget = dominant});
}

TEST(Hard, strays_beside_another_cluster)
{
  constexpr PetscInt n = 600, strays = 6;
  for (int seed = 0; seed < many() / 100; ++seed) {
    SCOPED_TRACE(testing::Message() << "seed " << seed);
    Random random(seed);
    // The strays lie on their own cluster's side of the middle, or just past it, and so share its boxes.
    const Cloud points = moved(cube(n), [&](PetscInt i, Real *x) {
      const Real from_own = i < strays ? random.uniform(0.2, 0.45) : 0.005 * random.normal();
      x[0] = i % 2 == 0 ? from_own : 0.5 - from_own, x[1] = (i < strays ? 0.03 : 0.005) * random.normal();
    });
    const System system({.points = points, .type = MAT_H2_GAUSSIAN, .length = 0.05, .options = "-mat_h2_leaf_size 32"});
    EXPECT_TRUE(cycles_at_most(5, expect_right(system)));
    for (PetscInt i = 0; i < strays; ++i) {
      Values unit(n);
      unit[i] = 1;
      const System::Sums exact = system.direct_sums({unit});
      const Real share = 1e-9 * norm(exact.row_norms) / std::sqrt(n); // of one row or column
      EXPECT_LE(relative_distance(times(system, unit), exact.products[0]) * norm(exact.products[0]), 10 * share);
    }
  }
}

TEST(Hard, a_random_weight_for_each_index)
{
  const Cloud exponents = cube(many(), 1, 9);
  std::vector<Real> w;
  for (const Real exponent : exponents.coordinates) w.push_back(std::pow(10, 2 * exponent - 1));
  const Formula weighted = [&](const Site &a, const Site &b) { return w[a.index] * w[b.index] * exponential(a, b); };
  expect_right_in(11, {.points = cube(many()), .formula = weighted, .declared = MAT_SPD});
}

TEST(Hard, two_unknowns_at_each_point)
{
  std::vector<PetscInt> twice(many() / 2 * 2);
  for (std::size_t i = 0; i < twice.size(); ++i) twice[i] = static_cast<PetscInt>(i / 2);
  const Formula coupled = [](const Site &a, const Site &b) {
    const Scalar smooth = a.index % 2 == 1 && b.index % 2 == 1 ? named_kernel(MAT_H2_MATERN32, 0.2, distance(a, b)) : Scalar(0);
    return (a.index % 2 == b.index % 2 ? 1 : -0.5) * exponential(a, b) + smooth;
  };
  for (const PetscInt block_size : {1, 2})
    expect_right_in(13, {.points = cube(many()).select(twice), .formula = coupled, .declared = MAT_SPD, .block_size = block_size});
}

TEST(Hard, a_long_strip)
{
  expect_right_in(4, {.points = moved(cube(many()), [](PetscInt, Real *x) { x[0] *= 1000; })});
}

TEST(Hard, lengths_that_differ_by_axis)
{
  const Formula stretched = [](const Site &a, const Site &b) {
    const Real u = a.x[0] - b.x[0], v = (a.x[1] - b.x[1]) / 0.01;
    return std::exp(-std::sqrt(u * u + v * v));
  };
  expect_right_in(29, {.points = cube(2500), .formula = stretched, .declared = MAT_SPD});
}

TEST(Hard, dense_tracks)
{
  const Cloud ends = cube(7, 2, 4);
  const Cloud points = moved(cube(many()), [&](PetscInt i, Real *x) {
    x[1] = ends[i % 7][0] * (1 - x[0]) + ends[i % 7][1] * x[0];
    if (i % 7 < 3) std::swap(x[0], x[1]);
  });
  expect_right_in(9, {.points = points});
}

TEST(Hard, incompressible_kernels_are_right_or_refused)
{
  const PetscInt n = many() / 3;
  const Cloud noise = cube(n, n);
  const Formula random_entries = [&](const Site &a, const Site &b) { return noise[a.index][b.index] - 0.5; };
  const Formula waves = [](const Site &a, const Site &b) {
    return named_kernel(MAT_H2_HELMHOLTZ_3D, 0.01 / (2 * PETSC_PI), distance(a, b));
  };
  for (const Formula &formula : {random_entries, waves}) {
    Problem problem{.points = sphere(n), .formula = formula, .nugget = 100};
    expect_right_on(problem);
    problem.options = "-mat_h2_memory_limit 0.25";
    EXPECT_TRUE(fails(System(problem, false).assemble(), PETSC_ERR_MEM, {"-mat_h2_memory_limit", "-mat_h2_tolerance"}));
  }
}

TEST(Hard, a_refusal_at_the_memory_limit_is_quick)
{
  const PetscInt n = 4 * many();
  const Formula noise = [](const Site &a, const Site &b) { return Random(a.index * std::uint64_t{1000003} + b.index).uniform(-1, 1); };
  const System system({.points = cube(n), .formula = noise, .options = "-mat_h2_memory_limit " + std::to_string(n / 1000)}, false);
  EXPECT_TRUE(fails(system.assemble(), PETSC_ERR_MEM, {"-mat_h2_memory_limit"}));
  EXPECT_LE(sum_over(PETSC_COMM_WORLD, static_cast<Real>(system.entries_asked)), 0.25 * std::pow(n, 2));
}

TEST(Hard, a_singular_diagonal_is_named)
{
  const Formula careless = [](const Site &a, const Site &b) { return a.index == 123 || a.index != b.index ? 1 / distance(a, b) : 1; };
  for (const char *options : {"", "-mat_h2_storage on_the_fly"})
    EXPECT_TRUE(fails(System({.points = cube(many() / 4), .formula = careless, .options = options}, false).assemble(), PETSC_ERR_FP,
                      {"row 123 and column 123", "not finite"}));
}

TEST(Hard, a_loose_tolerance_does_not_lose_definiteness_silently)
{
  Problem problem{.points = cube(many()), .type = MAT_H2_GAUSSIAN, .length = 0.3, .declared = MAT_SPD, .nugget = 1e-8, .tolerance = 1e-4};
  expect_right_on(problem);
  EXPECT_TRUE(mentions(view_of(System(problem)), {"tightened"}));
  problem.options = "-mat_h2_keep_definite false";
  const Solution loose = solve_random(System(problem));
  EXPECT_TRUE(converged(loose) || mentions(loose.failure, {"tolerance"})) << converged(loose).message(); // from set-up or from CG
}

TEST(Hard, indefinite_matrices)
{
  const Formula negated = [](const Site &a, const Site &b) { return -exponential(a, b); };
  const Formula thin_plate = [](const Site &a, const Site &b) {
    const Real r = distance(a, b);
    return r > 0 ? r * r * std::log(r) : 0;
  };
  for (const auto &[formula, nugget] : {std::pair(negated, -1e-3), std::pair(thin_plate, 1e-3)}) {
    Problem problem{.points = cube(1250), .formula = formula, .declared = MAT_SPD, .nugget = nugget};
    EXPECT_TRUE(breaks_down(solve_random(System(problem)), {"declared SPD", "not positive definite"}));
    problem.declared = MAT_SYMMETRIC;
    const System system(problem);
    EXPECT_TRUE(cycles_at_most(12, expect_right(system)));
  }
}

TEST(Hard, false_symmetry_is_an_error)
{
  const Formula everywhere = [](const Site &a, const Site &b) { return (1 + 1e-6 * a.x[0]) * exponential(a, b); };
  const Formula far_only = [](const Site &a, const Site &b) { return (a.x[0] > b.x[0] + 0.5 ? 2.0 : 1.0) * exponential(a, b); };
  for (const Formula &formula : {everywhere, far_only})
    for (const MatOption option : {MAT_SYMMETRIC, MAT_HERMITIAN, MAT_SPD})
      EXPECT_TRUE(fails(System({.points = cube(many()), .formula = formula, .declared = option}, false).assemble(), PETSC_ERR_ARG_WRONG,
                        {"is declared", "but entry"}));
}

TEST(Hard, a_small_matrix_shows_one_entry_that_is_not_symmetric)
{
  const Formula formula = [](const Site &a, const Site &b) { return (a.index == 777 && b.index == 55 ? 1e-3 : 0) + exponential(a, b); };
  const System system({.points = cube(1000), .formula = formula, .declared = MAT_SYMMETRIC}, false);
  EXPECT_TRUE(fails(system.assemble(), PETSC_ERR_ARG_WRONG, {"is declared", "(777, 55)"}));
}

TEST(Hard, over_solving_shows_in_the_exact_residual)
{
  const System system({.points = cube(many()), .nugget = 1, .tolerance = 1e-4});
  const Values b = Random(2).values(many());
  const Solution solution = Solver(system, "-ksp_rtol 1e-12").solve(b);
  const Real exact = relative_distance(system.direct_sums({solution.x}).products[0], b);
  Real estimate = 0;
  ok(MatH2EstimateResidual(system, row_vector(system, b), column_vector(system, solution.x), &estimate));
  EXPECT_LE(solution.residual, 2e-12);
  EXPECT_GT(exact, 1e-9);
  EXPECT_NEAR(std::log2(estimate / exact), 0, 1);
}

TEST(Hard, shuffled_points_give_the_same_answer)
{
  const Cloud points = cube(many());
  const std::vector<PetscInt> order = Random(3).permutation(many());
  const System system({.points = points}), shuffled({.points = points.select(order)});
  const Values x = Random(4).values(many()), b = times(system, x);
  EXPECT_LE(relative_distance(times(shuffled, permuted(x, order)), permuted(b, order)), 1e-13);
  const Solution first = Solver(system).solve(b), second = Solver(shuffled).solve(permuted(b, order));
  EXPECT_EQ(second.iterations, first.iterations);
  EXPECT_LE(relative_distance(second.x, permuted(first.x, order)), 1e-8);

  std::vector<PetscInt> some = order;
  for (const PetscInt count : {many(), many() / 7}) {
    some.resize(count);
    const System unlike({.points = points.select(some), .sources = points, .nugget = 0});
    EXPECT_LE(relative_distance(times(unlike, x), permuted(combine(1, b, -1e-3, x), some)), 2e-9);
  }
}

TEST(Hard, the_next_solve_sees_every_change)
{
  const PetscInt n = many() / 4;
  const Cloud stretch = cube(n, 1, 8);
  Values d;
  for (const Real u : stretch.coordinates) d.emplace_back(std::pow(30, u));
  for (const char *options : {"", "-ksp_type richardson"}) {
    System system({.points = cube(n), .door = Door::block, .declared = MAT_SPD});
    const Solver solver(system, options);
    Dense A = system.dense();
    const auto expect_solved = [&](const char *change) {
      const Values b = A * Random(6).values(n);
      const Solution solution = solver.solve(b);
      EXPECT_LE(relative_distance(A * solution.x, b), 2e-8) << change;
      EXPECT_EQ(solution.iterations, Solver(system, options).solve(b).iterations) << change;
    };
    expect_solved("none");
    system.problem.length = 0.02, A = system.dense();
    ok(system.assemble());
    expect_solved("the context");
    ok(MatShift(system, 2));
    A.for_each([](PetscInt i, PetscInt j, Scalar &a) { a += i == j ? 2 : 0; });
    expect_solved("MatShift");
    ok(MatScale(system, 50));
    A.for_each([](PetscInt, PetscInt, Scalar &a) { a *= 50; });
    expect_solved("MatScale");
    ok(MatDiagonalScale(system, row_vector(system, d), column_vector(system, d)));
    A.for_each([&](PetscInt i, PetscInt j, Scalar &a) { a *= d[i] * d[j]; });
    expect_solved("MatDiagonalScale");
  }
}

TEST(Hard, the_callers_coordinates_are_copied)
{
  System system({.points = cube(many() / 4)}, false);
  const Cloud points = system.problem.points;
  std::ranges::fill(system.problem.points.coordinates, NAN);
  system.problem.points = {};
  ok(system.assemble());
  system.problem.points = points;
  expect_right(system);
}

TEST(Hard, right_hand_sides)
{
  const PetscInt n = many() / 2;
  const System system({.points = cube(n)});
  const Solver solver(system);
  EXPECT_EQ(solver.solve(Values(n)).x, Values(n));
  Values b = Random(1).values(n);
  const Solution usual = solver.solve(b), tiny = solver.solve(combine(1e-16, b, 0, b));
  EXPECT_EQ(tiny.iterations, usual.iterations);
  EXPECT_LE(relative_distance(tiny.x, combine(1e-16, usual.x, 0, b)), 1e-8);
  Values spoiled = b;
  spoiled[n / 2] = NAN;
  EXPECT_LT(solver.solve(spoiled).reason, 0);
  EXPECT_EQ(solver.solve(b).x, usual.x);

  std::vector<Values> columns(100);
  for (int j = 0; j < 100; ++j) columns[j] = Random(j % 90).values(n);
  const Held<Mat> B = dense_block(row_vector(system), columns), X = dense_block(row_vector(system), columns);
  ok(KSPMatSolve(Solver(system, "-ksp_type h2cg"), B, X));
  const System::Sums exact = system.direct_sums(gather_columns(X));
  for (int j = 0; j < 100; ++j) EXPECT_LE(relative_distance(exact.products[j], columns[j]), 1e-6) << j; // |x| is far over |b| / |A|
  const Solution last = solver.solve(columns.back());
  EXPECT_LE(relative_distance(gather_columns(X).back(), last.x), 1e-7);
}

TEST(Hard, the_output_may_be_full_of_nan)
{
  const PetscInt n = many() / 4;
  for (const Door door : {Door::named, Door::block}) {
    const System system({.points = cube(n), .door = door});
    const Held<Vec> x = column_vector(system, Random(1).values(n)), y = row_vector(system);
    const auto expect_repeatable = [&](auto operation, auto object) {
      Values first;
      for (int round = 0; round < 20; ++round) {
        Scalar *values = nullptr;
        PetscInt size = 0;
        ok(VecGetLocalSize(y, &size));
        ok(VecGetArray(y, &values));
        std::fill_n(values, size, Scalar(NAN));
        ok(VecRestoreArray(y, &values));
        ok(operation(object, x, y));
        if (round == 0) first = gather(y);
        EXPECT_TRUE(gather(y) == first); // false for a NaN
      }
    };
    for (const auto product : {MatMult, MatMultTranspose}) expect_repeatable(product, static_cast<Mat>(system));
    for (const char *options : {"", "-pc_h2mg_type multiplicative"})
      for (const auto cycle : {PCApply, PCApplyTranspose}) expect_repeatable(cycle, Solver(system, options).pc());
  }
}

TEST(Hard, layouts)
{
  for (const Layout layout : {Layout::first_empty, Layout::all_on_last, Layout::growing})
    expect_right_in(10, {.points = cube(many() / 2), .layout = layout}); // random points: each process's lie among the others'
}

// Counts the calls that `step` makes on the last process. Then makes calls all through that range fail, there only.
void expect_failures_everywhere(System &system, const std::function<PetscErrorCode()> &step)
{
  const bool here = mpi_rank() == process_count() - 1;
  int calls = 0;
  system.before_block = [&] { return calls += here ? 1 : 0, 0; };
  ok(step());
  const auto total = static_cast<int>(sum_over(PETSC_COMM_WORLD, calls));
  ASSERT_GT(total, 0);
  constexpr int parts = 7;
  for (int part = 0; part <= parts; ++part) {
    const bool throws = part % 2 == 1;
    int left = (total - 1) * part / parts;
    system.before_block = [&]() -> int {
      if (!here || left-- != 0) return 0;
      return throws ? throw std::runtime_error("no such element") : PETSC_ERR_FILE_READ;
    };
    EXPECT_TRUE(throws ? fails(step(), PETSC_ERR_USER, {"no such element"}) : fails(step(), PETSC_ERR_FILE_READ, {"callback"})) << part;
  }
  system.before_block = nullptr;
  ok(step());
}

TEST(Hard, a_callback_that_fails_on_one_process_fails_on_all)
{
  for (const std::optional<MatOption> declared : {std::optional(MAT_SPD), std::optional<MatOption>()}) {
    System system({.points = cube(450),
                   .door = Door::block,
                   .declared = declared,
                   .tolerance = 1e-6,
                   .options = "-mat_h2_storage on_the_fly -mat_h2_leaf_size 20"});
    const Held<Vec> x = column_vector(system, Random(1).values(450)), y = row_vector(system);
    Real value = 0;
    expect_failures_everywhere(system, [&] { return system.assemble(); });
    expect_failures_everywhere(system, [&] { return MatMult(system, x, y); });
    expect_failures_everywhere(system, [&] { return MatMultTranspose(system, x, y); });
    expect_failures_everywhere(system, [&] { return MatGetDiagonal(system, y); });
    expect_failures_everywhere(system, [&] { return MatH2EstimateResidual(system, y, x, &value); });
    expect_failures_everywhere(system, [&] { return Solver(system, "-pc_h2mg_type multiplicative").set_up(); });
    expect_right(system);
  }
}

} // namespace
