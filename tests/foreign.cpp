// MatCreateH2FromMat(), and PCH2MG on matrices of other types.
#include "foreign_support.hpp"

using namespace support;

namespace {

constexpr PetscInt n = 1200;

Matrix covariance(const Cloud &cloud, const std::function<double(double)> &profile, double nugget)
{
  return dense(cloud.size(), cloud.size(), [&](PetscInt i, PetscInt j) { return profile(cloud.distance(i, j)) + (i == j ? nugget : 0); });
}

Matrix exponential(const Cloud &cloud)
{
  return covariance(
      cloud, [](double r) { return std::exp(-r / 0.3); }, 1e-4);
}

Matrix skewed(const Cloud &cloud)
{
  return dense(cloud.size(), cloud.size(),
               [&](PetscInt i, PetscInt j) { return (1 + cloud.from(j)[0]) * std::exp(-cloud.distance(i, j) / 0.3); });
}

Matrix from_mat(Mat B, const Cloud &targets, const Cloud &sources)
{
  Matrix A;
  ok(MatCreateH2FromMat(B, targets.dim, targets.from(first_row(B)), sources.from(first_column(B)), A.out()));
  ok(MatSetFromOptions(A));
  assemble(A);
  return A;
}

PC pc_of(KSP ksp)
{
  PC pc = nullptr;
  ok(KSPGetPC(ksp, &pc));
  return pc;
}

Solver solver_with_points(Mat B, KSPType type, Cloud cloud)
{
  Solver ksp = make_solver(B, type);
  PetscInt m = 0;
  ok(MatGetLocalSize(B, &m, nullptr));
  ok(PCSetCoordinates(pc_of(ksp), cloud.dim, m, cloud.values.data() + std::int64_t{first_row(B)} * cloud.dim));
  return ksp;
}

} // namespace

TEST(FromMat, MultipliesLikeARectangularSource)
{
  const Cloud targets(900, 2), sources(700, 2, 1);
  const Matrix B = dense(900, 700, [&](PetscInt i, PetscInt j) { return 1 / (0.1 + targets.distance(i, sources, j)); });
  for (const std::string storage : {"stored", "on_the_fly"}) {
    const Options options("-mat_h2_tolerance 1e-6 -mat_h2_leaf_size 32 -mat_h2_storage " + storage);
    const Matrix A = from_mat(B, targets, sources);
    Matrix entries;
    ok(MatConvert(A, MATDENSE, MAT_INITIAL_MATRIX, entries.out()));
    EXPECT_LT(product_error(entries, B), 1e-14);
    EXPECT_LT(product_error(A, B), 2e-6);
  }
}

TEST(FromMat, TakesTheFlagsAndOutlivesTheSource)
{
  const Cloud cloud(n, 2);
  const Matrix A = [&] {
    const Matrix B = exponential(cloud);
    ok(MatSetOption(B, MAT_SPD, PETSC_TRUE));
    return from_mat(B, cloud, cloud);
  }();
  PetscBool known = PETSC_FALSE, definite = PETSC_FALSE;
  ok(MatIsSPDKnown(A, &known, &definite));
  EXPECT_TRUE(known && definite);
  EXPECT_LE(solve(make_solver(A, KSPCG), A), 30);
  const Options published("-pc_h2mg_smoother cg");
  EXPECT_LE(solve(make_solver(A, KSPFGMRES), A), 100);
}

TEST(FromMat, RefusesAChangedSource)
{
  const Cloud cloud(100, 2);
  const Matrix B = exponential(cloud), A = from_mat(B, cloud, cloud);
  ok(MatScale(B, 2));
  EXPECT_TRUE(fails([&] { return MatGetDiagonal(A, random_vector(B)); }, PETSC_ERR_ARG_WRONGSTATE, "has changed"));
}

TEST(ForeignPC, SolvesANonsymmetricMatrixWithCoordinates)
{
  const Cloud cloud(n, 2);
  const Matrix B = skewed(cloud);
  EXPECT_LE(solve(solver_with_points(B, KSPFGMRES, cloud), B), 30);
  EXPECT_TRUE(fails([&] { return KSPSetUp(make_solver(B, KSPGMRES)); }, PETSC_ERR_ARG_WRONGSTATE, "PCSetCoordinates"));
}

TEST(ForeignPC, DerivedPointsServeNearlyAsWellAsTheTrueOnes)
{
  Cloud plane(n, 2), space(n, 3), islands(n, 2);
  for (PetscInt i = 0; i < n; ++i) islands.values[2 * std::size_t(i)] += 1000 * static_cast<double>(i % 3); // entries between them are 0
  const auto compare = [](const Cloud &cloud, const Matrix &B) {
    const PetscInt given = solve(solver_with_points(B, KSPCG, cloud), B), derived = solve(make_solver(B, KSPCG), B);
    EXPECT_LE(derived, 2 * given);
    EXPECT_LE(derived, 60);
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
  const Cloud cloud(300, 2);
  const Matrix B = exponential(cloud);
  const Solver ksp = make_solver(B, KSPCG);
  PetscReal before = 0, after = 0;
  solve(ksp, B);
  ok(PCH2MGEstimateLogDeterminant(pc_of(ksp), &before, nullptr)); // which needs Cholesky factors
  ok(MatScale(B, 2));
  solve(ksp, B);
  ok(PCH2MGEstimateLogDeterminant(pc_of(ksp), &after, nullptr));
  EXPECT_NEAR(after - before, 300 * std::log(2), 1e-3);
}

TEST(ForeignPC, RecoversFromAWrongGuessOfDefiniteness)
{
  // Rows 1 to 3, which no sample holds, have correlations that no covariance has.
  Cloud cloud(n, 2);
  for (int k = 2; k < 8; ++k) cloud.values[k] = 50 + 1e-3 * k;
  const Matrix B =
      dense(n, n, [&](PetscInt i, PetscInt j) { return (i * j == 3 && i != j ? -1 : 1) * std::exp(-cloud.distance(i, j) / 0.3); });
  EXPECT_LE(solve(solver_with_points(B, KSPFGMRES, cloud), B), 30);
}

TEST(ForeignPC, TakesADenseMatrixInASparseFormat)
{
  const Matrix B = exponential(Cloud(200, 2));
  Matrix stored, half;
  ok(MatConvert(B, MATAIJ, MAT_INITIAL_MATRIX, stored.out()));
  EXPECT_LE(solve(make_solver(stored, KSPCG), B), 3);
  ok(MatSetOption(stored, MAT_SYMMETRIC, PETSC_TRUE));
  ok(MatConvert(stored, MATSBAIJ, MAT_INITIAL_MATRIX, half.out()));
  EXPECT_LE(solve(make_solver(half, KSPCG), B), 3);
}

TEST(ForeignPC, TakesTinyMatrices)
{
  for (const PetscInt size : {1, 2, 5}) {
    const Matrix B = exponential(Cloud(size, 1)), identity = dense(size, size, [](PetscInt i, PetscInt j) { return i == j ? 1 : 0; });
    EXPECT_EQ(solve(make_solver(B, KSPCG), B), 1);
    EXPECT_EQ(solve(make_solver(identity, KSPCG), identity), 1);
  }
}

TEST(ForeignPC, SaysWhatToDoWithOtherMatrices)
{
  Matrix sparse, shell;
  ok(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, 100, 100, 1, nullptr, 0, nullptr, sparse.out()));
  assemble(sparse);
  ok(MatShift(sparse, 1));
  EXPECT_TRUE(fails([&] { return KSPSetUp(make_solver(sparse, KSPCG)); }, PETSC_ERR_SUP, "-pc_type gamg"));
  ok(MatCreateShell(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, 100, 100, nullptr, shell.out()));
  EXPECT_TRUE(fails([&] { return KSPSetUp(make_solver(shell, KSPCG)); }, PETSC_ERR_SUP, "MatCreateH2FromKernel"));

  const Matrix holed = dense(50, 50, [](PetscInt i, PetscInt j) { return i == 40 && j == 7 ? NAN : 1; }), B = exponential(Cloud(50, 2));
  EXPECT_TRUE(fails([&] { return KSPSetUp(make_solver(holed, KSPCG)); }, PETSC_ERR_FP, "row 40 and column 7"));
  const Solver ksp = make_solver(B, KSPCG);
  ok(PCSetCoordinates(pc_of(ksp), 2, 7, Cloud(7, 2).values.data()));
  EXPECT_TRUE(fails([&] { return KSPSetUp(ksp); }, PETSC_ERR_ARG_SIZ, "one point for each"));
}
