// Polynomial tails and null spaces, against dense saddle-point systems.
#include "kernels/twin.hpp"

using namespace support;

namespace {

Twin spline(const Cloud &points, MatH2KernelType type, PetscInt degree, Scalar nugget = 0, Real length = 1)
{
  return Twin({.points = points, .type = type, .length = length, .nugget = nugget}, [&](Mat A) { ok(MatH2SetTail(A, degree)); });
}

// 1, u, v, u u, u v, v v up to a degree, in the matrix's frame.
std::vector<Values> monomials(Mat A, const Cloud &points, PetscInt degree)
{
  std::array<Real, 2> centre{}, scale{};
  ok(MatH2GetTailFrame(A, centre.data(), scale.data()));
  std::vector<Values> columns;
  for (int total = 0; total <= degree; ++total)
    for (int of_v = 0; of_v <= total; ++of_v) {
      Values &column = columns.emplace_back();
      for (PetscInt i = 0; i < points.size(); ++i)
        column.emplace_back(std::pow((points[i][0] - centre[0]) / scale[0], total - of_v) *
                            std::pow((points[i][1] - centre[1]) / scale[1], of_v));
    }
  return columns;
}

// x and c of [A P; P^T 0] [x; c] = [f; 0].
std::pair<Values, Values> solve_saddle_point(const Dense &A, const std::vector<Values> &P, Values f)
{
  const PetscInt n = A.rows, size = n + static_cast<PetscInt>(P.size());
  f.resize(size);
  const Values both = solve_dense(Dense(size, size).for_each([&](PetscInt i, PetscInt j, Scalar &a) {
    a = std::max(i, j) < n ? A(i, j) : std::min(i, j) < n ? P[std::max(i, j) - n][std::min(i, j)] : 0;
  }),
                                  f);
  return {{both.begin(), both.begin() + n}, {both.begin() + n, both.end()}};
}

Values tail_of(Mat A, const Values &f, const Values &x)
{
  PetscInt size = 0;
  ok(MatH2GetTailSize(A, &size));
  Values coefficients(size);
  ok(MatH2RecoverTail(A, row_vector(A, f), column_vector(A, x), coefficients.data()));
  return coefficients;
}

Values sampled(const Cloud &points, const std::function<Scalar(Real, Real)> &function)
{
  Values values;
  for (PetscInt i = 0; i < points.size(); ++i) values.push_back(function(points[i][0], points[i][1]));
  return values;
}

Scalar hills(Real x, Real y)
{
  return scalar(std::sin(5 * x) * std::cos(3 * y) + 2 * x, y * y);
}

Held<MatNullSpace> constants()
{
  Held<MatNullSpace> space;
  ok(MatNullSpaceCreate(PETSC_COMM_WORLD, PETSC_TRUE, 0, nullptr, space.out()));
  return space;
}

TEST(Tails, give_the_weights_and_coefficients_of_the_saddle_point_system)
{
  const Cloud points = cube(600);
  const Values f = sampled(points, hills);
  for (const auto &[type, degree] : std::vector<std::pair<MatH2KernelType, PetscInt>>{{MAT_H2_LINEAR, 0},
                                                                                      {MAT_H2_MULTIQUADRIC, 0},
                                                                                      {MAT_H2_THIN_PLATE_SPLINE, 1},
                                                                                      {MAT_H2_CUBIC, 1},
                                                                                      {MAT_H2_QUINTIC, 2},
                                                                                      {MAT_H2_EXPONENTIAL, 2}}) {
    SCOPED_TRACE(MatH2KernelTypes[type]);
    const Twin A = spline(points, type, degree, 1e-3, 0.5);
    EXPECT_TRUE(is_spd(A));
    const auto [weights, coefficients] = solve_saddle_point(A.dense, monomials(A, points, degree), f);
    const Solution solution = Solver(A, "-ksp_rtol 1e-11").solve(f);
    EXPECT_GT(solution.reason, 0) << solution.failure;
    EXPECT_GT(solution.levels, 1);
    EXPECT_LT(relative_distance(solution.x, weights), 1e-4);
    EXPECT_LT(relative_distance(tail_of(A, f, solution.x), coefficients), 1e-6);
  }
}

TEST(Tails, reproduce_polynomials_far_from_the_origin_and_under_a_map)
{
  const auto moved = [](Cloud cloud) {
    for (PetscInt i = 0; i < cloud.size(); ++i) cloud[i][0] = 5e5 + 100 * cloud[i][0], cloud[i][1] = 4e6 + 10 * cloud[i][1];
    return cloud;
  };
  const auto polynomial = [](Real x, Real y) { return 3 + 0.1 * (x - 5e5) * (y - 4e6) - (y - 4e6) * (y - 4e6); };
  const Cloud points = moved(cube(200)), others = moved(cube(200, 2, 2).scaled(2));
  const System A({.points = points, .type = MAT_H2_CUBIC, .nugget = 0, .options = "-mat_h2_tail 2 -mat_h2_lengths 1000,100"});
  const Values f = sampled(points, polynomial);
  const Solution solution = Solver(A).solve(f); // outside the tail, f is rounding
  EXPECT_GT(solution.reason, 0) << solution.failure;
  EXPECT_LT(norm(times(A, solution.x)), 1e-7 * norm(f));
  const Held<Vec> y = row_vector(A, Values(200, 1));
  ok(MatH2AddTail(A, tail_of(A, f, solution.x).data(), others[first_row(A)], y));
  EXPECT_LT(relative_distance(gather(y), combine(1, sampled(others, polynomial), 1, Values(200, 1))), 1e-7);
}

TEST(Tails, follow_new_points_and_can_be_removed)
{
  const Cloud points = cube(100, 2, 5).scaled(3);
  const Twin A = spline(cube(100), MAT_H2_THIN_PLATE_SPLINE, 1);
  ok(MatH2SetPoints(A, 2, points[first_row(A)], points[first_row(A)]));
  ok(assemble(A));
  const Values f = sampled(points, hills);
  const Dense dense = spline(points, MAT_H2_THIN_PLATE_SPLINE, 1).dense;
  EXPECT_LT(relative_distance(Solver(A).solve(f).x, solve_saddle_point(dense, monomials(A, points, 1), f).first), 1e-6);

  for (const PetscInt degree : {0, -1}) {
    ok(MatH2SetTail(A, degree));
    ok(assemble(A));
    EXPECT_FALSE(is_spd(A));
  }
  MatNullSpace space = nullptr;
  ok(MatGetNullSpace(A, &space));
  EXPECT_EQ(space, nullptr);
}

TEST(Tails, that_cannot_be_are_refused)
{
  const auto tail_on = [](Problem problem, PetscInt degree) { return MatH2SetTail(System(std::move(problem), false), degree); };
  EXPECT_TRUE(fails(tail_on({.points = sphere(100)}, 2), PETSC_ERR_ARG_WRONG, {"dependent", "Lower the degree"}));
  EXPECT_TRUE(fails(tail_on({.points = cube(5)}, 2), PETSC_ERR_ARG_SIZ, {"at least 6 points"}));
  EXPECT_TRUE(fails(tail_on({.points = cube(500)}, 1000000), PETSC_ERR_ARG_OUTOFRANGE, {"over 128"}));
  EXPECT_TRUE(fails(tail_on({.points = cube(50)}, -2), PETSC_ERR_ARG_OUTOFRANGE, {"degree"}));
  EXPECT_TRUE(fails(tail_on({.points = cube(50), .sources = cube(50, 2, 2)}, 1), PETSC_ERR_SUP, {"one set"}));
  const Twin plain({.points = cube(50)}), tailed = spline(cube(50), MAT_H2_CUBIC, 1);
  const Held<Vec> x = row_vector(plain, Values(50, 2));
  Scalar coefficient = 0;
  EXPECT_TRUE(fails(MatH2RecoverTail(plain, x, x, &coefficient), PETSC_ERR_ARG_WRONGSTATE, {"MatH2SetTail"}));
  EXPECT_TRUE(fails(MatDiagonalScale(tailed, x, x), PETSC_ERR_SUP, {"null space"}));
  const System declared({.points = cube(600), .type = MAT_H2_CUBIC, .declared = MAT_SPD, .nugget = 0});
  EXPECT_TRUE(breaks_down(solve_random(declared), {"MatH2SetTail", "at least 1"}));
}

TEST(Tails, are_refused_by_the_solvers_that_would_get_them_wrong)
{
  const Cloud points = cube(100);
  const Twin A = spline(points, MAT_H2_EXPONENTIAL, 1, 1), bare({.points = points});
  const Values f = sampled(points, hills);
  EXPECT_GT(Solver(A, "-ksp_type h2cg").solve(f).reason, 0);
  EXPECT_TRUE(fails(Solver(A, "-ksp_type gmres -pc_type jacobi").try_solve(f), PETSC_ERR_SUP, {"tail", "h2mg"}));
  EXPECT_TRUE(fails(Solver(A, "-ksp_type fgmres -pc_h2mg_smoother cg").try_solve(f), PETSC_ERR_SUP, {"tail", "complement"}));
  const Solver unlike(A);
  ok(KSPSetOperators(unlike, A, bare));
  EXPECT_TRUE(fails(unlike.try_solve(f), PETSC_ERR_ARG_WRONG, {"Only one", "tail"}));
}

// The square root of the Laplacian on a circle: a Fourier mode k has the eigenvalue k (n - k) / 2.
TEST(NullSpaces, let_cg_solve_a_hypersingular_equation)
{
  constexpr PetscInt n = 1000;
  Cloud circle;
  for (PetscInt i = 0; i < n; ++i) circle.add({std::cos(2 * PETSC_PI * i / n), std::sin(2 * PETSC_PI * i / n)});
  const Formula hypersingular = of_distance([](Real r) { return r == 0 ? (n * n - 1.0) / 12 : -1 / (r * r); });
  const System A({.points = circle, .formula = hypersingular, .declared = MAT_SPD, .nugget = 0, .tolerance = 1e-11});
  ok(MatSetNullSpace(A, constants()));
  ok(MatSetTransposeNullSpace(A, constants())); // which takes the mean out of f
  const Values f = sampled(circle, [](Real x, Real y) { return 5 + x + 2 * x * y; });
  const Solution solution = Solver(A).solve(f);
  EXPECT_GT(solution.reason, 0) << solution.failure;
  EXPECT_GT(solution.levels, 1);
  EXPECT_LT(relative_distance(solution.x, sampled(circle, [](Real x, Real y) { return 2 * x / (n - 1) + 2 * x * y / (n - 2); })), 1e-7);
}

TEST(NullSpaces, that_are_near_lie_in_the_coarse_space)
{
  const Cloud points = cube(1000);
  const System A({.points = points, .length = 0.02});
  Values mode = sampled(points, [](Real x, Real y) { return std::sin(90 * x * y); });
  mode = combine(1 / norm(mode), mode, 0, mode);
  const auto distance_from_coarse_space = [&] {
    const Solver solver(A);
    Mat U = nullptr;
    ok(solver.set_up());
    ok(PCH2MGGetInterpolation(solver.pc(), 0, &U));
    return relative_distance(times(U, transpose_times(U, mode)), mode);
  };
  EXPECT_GT(distance_from_coarse_space(), 0.1);
  Held<MatNullSpace> space;
  ok(MatNullSpaceCreate(PETSC_COMM_WORLD, PETSC_FALSE, 1, row_vector(A, mode).out(), space.out()));
  ok(MatSetNearNullSpace(A, space));
  EXPECT_LT(distance_from_coarse_space(), 1e-6);
  expect_right(A);
}

} // namespace
