// MatCreateH2FromMat(), and PCH2MG on matrices of other types.
#include "support/twins.hpp"

using namespace support;

namespace {

constexpr PetscInt n = 1200;

Real apart(const Cloud &cloud, PetscInt i, PetscInt j)
{
  return distance({cloud[i], cloud.dim, i}, {cloud[j], cloud.dim, j});
}

Held<Mat> covariance(const Cloud &cloud, const std::function<double(double)> &profile, double nugget)
{
  return dense_matrix(cloud.size(), cloud.size(),
                      [&](PetscInt i, PetscInt j) { return profile(apart(cloud, i, j)) + (i == j ? nugget : 0); });
}

Held<Mat> exponential(const Cloud &cloud)
{
  return covariance(
      cloud, [](double r) { return std::exp(-r / 0.3); }, 1e-4);
}

Held<Mat> skewed(const Cloud &cloud)
{
  return dense_matrix(cloud.size(), cloud.size(),
                      [&](PetscInt i, PetscInt j) { return (1 + cloud[j][0]) * std::exp(-apart(cloud, i, j) / 0.3); });
}

Held<Mat> from_mat(Mat B, const Cloud &targets, const Cloud &sources)
{
  Held<Mat> A;
  ok(MatCreateH2FromMat(B, targets.dim, targets[first_row(B)], sources[first_column(B)], A.out()));
  ok(MatSetFromOptions(A));
  ok(assemble(A));
  return A;
}

Solver solver_of(Mat B, const std::string &method)
{
  return Solver(B, "-ksp_rtol 1e-8 -ksp_type " + method);
}

Solver solver_with_points(Mat B, const std::string &method, Cloud cloud)
{
  Solver solver = solver_of(B, method);
  PetscInt m = 0;
  ok(MatGetLocalSize(B, &m, nullptr));
  ok(PCSetCoordinates(solver.pc(), cloud.dim, m, cloud[first_row(B)]));
  return solver;
}

} // namespace

TEST(FromMat, MultipliesLikeARectangularSource)
{
  const Cloud targets = cube(900), sources = cube(700, 2, 2);
  const Held<Mat> B = dense_matrix(900, 700, [&](PetscInt i, PetscInt j) {
    return 1 / (0.1 + distance({targets[i], 2, i}, {sources[j], 2, j}));
  });
  for (const std::string storage : {"stored", "on_the_fly"}) {
    const Options options("-mat_h2_tolerance 1e-6 -mat_h2_leaf_size 32 -mat_h2_storage " + storage);
    const Held<Mat> A = from_mat(B, targets, sources);
    Held<Mat> entries;
    ok(MatConvert(A, MATDENSE, MAT_INITIAL_MATRIX, entries.out()));
    EXPECT_LT(product_error(entries, B), 1e-14);
    EXPECT_LT(product_error(A, B), 2e-6);
  }
}

TEST(FromMat, TakesTheFlagsAndOutlivesTheSource)
{
  const Cloud cloud = cube(n);
  const Held<Mat> A = [&] {
    const Held<Mat> B = exponential(cloud);
    ok(MatSetOption(B, MAT_SPD, PETSC_TRUE));
    return from_mat(B, cloud, cloud);
  }();
  EXPECT_TRUE(is_spd(A));
  EXPECT_LE(iterations_against(A, solver_of(A, KSPCG)), 10);
  EXPECT_LE(iterations_against(A, solver_of(A, "fgmres -pc_h2mg_smoother cg")), 59);
}

TEST(FromMat, RefusesAChangedSource)
{
  const Cloud cloud = cube(100);
  const Held<Mat> B = exponential(cloud), A = from_mat(B, cloud, cloud);
  ok(MatScale(B, 2));
  EXPECT_TRUE(fails(MatGetDiagonal(A, row_vector(B)), PETSC_ERR_ARG_WRONGSTATE, {"has changed"}));
}

TEST(ForeignPC, SolvesANonsymmetricMatrixWithCoordinates)
{
  const Cloud cloud = cube(n);
  const Held<Mat> B = skewed(cloud);
  EXPECT_LE(iterations_against(B, solver_with_points(B, KSPFGMRES, cloud)), 10);
  EXPECT_TRUE(fails(KSPSetUp(solver_of(B, KSPGMRES)), PETSC_ERR_ARG_WRONGSTATE, {"PCSetCoordinates"}));
}

TEST(ForeignPC, DerivedPointsServeNearlyAsWellAsTheTrueOnes)
{
  Cloud plane = cube(n), space = cube(n, 3), islands = cube(n);
  for (PetscInt i = 0; i < n; ++i) islands[i][0] += 1000 * static_cast<double>(i % 3); // entries between them are 0
  const auto compare = [](const Cloud &cloud, const Held<Mat> &B) {
    const PetscInt given = iterations_against(B, solver_with_points(B, KSPCG, cloud)), derived = iterations_against(B, solver_of(B, KSPCG));
    EXPECT_LE(given, 10);
    EXPECT_LE(derived, 13);
  };
  compare(plane, exponential(plane));
  compare(islands, exponential(islands));
  compare(plane, covariance(
                     plane, [](double r) { return std::exp(-r * r / 0.002); }, 1e-2));
  compare(space, covariance(
                     space, [](double r) { return 1 / (r + 0.05); }, 0));
}

TEST(ForeignPC, FindsDefinitenessAndFollowsChanges)
{
  const Cloud cloud = cube(n);
  const Held<Mat> B = exponential(cloud);
  const Solver ksp = solver_of(B, KSPCG);
  PetscReal before = 0, after = 0;
  iterations_against(B, ksp);
  ok(PCH2MGEstimateLogDeterminant(ksp.pc(), &before, nullptr)); // which needs Cholesky factors
  ok(MatScale(B, 2));
  iterations_against(B, ksp);
  ok(PCH2MGEstimateLogDeterminant(ksp.pc(), &after, nullptr));
  EXPECT_NEAR(after - before, n * std::log(2), 1e-3);
}

TEST(ForeignPC, RecoversFromAWrongGuessOfDefiniteness)
{
  // Rows 1 to 3, which no sample holds, have correlations that no covariance has.
  Cloud cloud = cube(n);
  for (int k = 2; k < 8; ++k) cloud.coordinates[k] = 50 + 1e-3 * k;
  const Held<Mat> B =
      dense_matrix(n, n, [&](PetscInt i, PetscInt j) { return (i * j == 3 && i != j ? -1 : 1) * std::exp(-apart(cloud, i, j) / 0.3); });
  EXPECT_LE(iterations_against(B, solver_with_points(B, KSPFGMRES, cloud)), 10);
}

TEST(ForeignPC, TakesADenseMatrixInASparseFormat)
{
  const Held<Mat> B = exponential(cube(600));
  Held<Mat> stored, half;
  ok(MatConvert(B, MATAIJ, MAT_INITIAL_MATRIX, stored.out()));
  EXPECT_LE(iterations_against(B, solver_of(stored, KSPCG)), 10);
  ok(MatSetOption(stored, MAT_SYMMETRIC, PETSC_TRUE));
  ok(MatConvert(stored, MATSBAIJ, MAT_INITIAL_MATRIX, half.out()));
  EXPECT_LE(iterations_against(B, solver_of(half, KSPCG)), 10);
}

TEST(ForeignPC, TakesTinyMatrices)
{
  for (const PetscInt size : {1, 2, 5}) {
    const Held<Mat> B = exponential(cube(size, 1)),
                    identity = dense_matrix(size, size, [](PetscInt i, PetscInt j) { return i == j ? 1 : 0; });
    EXPECT_EQ(iterations_against(B, solver_of(B, KSPCG)), 1);
    EXPECT_EQ(iterations_against(identity, solver_of(identity, KSPCG)), 1);
  }
}

TEST(ForeignPC, SaysWhatToDoWithOtherMatrices)
{
  Held<Mat> sparse, shell;
  ok(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, 100, 100, 1, nullptr, 0, nullptr, sparse.out()));
  ok(assemble(sparse));
  ok(MatShift(sparse, 1));
  EXPECT_TRUE(fails(KSPSetUp(solver_of(sparse, KSPCG)), PETSC_ERR_SUP, {"-pc_type gamg"}));
  ok(MatCreateShell(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, 100, 100, nullptr, shell.out()));
  EXPECT_TRUE(fails(KSPSetUp(solver_of(shell, KSPCG)), PETSC_ERR_SUP, {"MatCreateH2FromKernel"}));

  const Held<Mat> holed = dense_matrix(50, 50, [](PetscInt i, PetscInt j) { return i == 40 && j == 7 ? NAN : 1; }),
                  B = exponential(cube(50));
  EXPECT_TRUE(fails(KSPSetUp(solver_of(holed, KSPCG)), PETSC_ERR_FP, {"row 40 and column 7"}));
  const Solver ksp = solver_of(B, KSPCG);
  ok(PCSetCoordinates(ksp.pc(), 2, 7, cube(7).coordinates.data()));
  EXPECT_TRUE(fails(KSPSetUp(ksp), PETSC_ERR_ARG_SIZ, {"one point for each"}));
}
