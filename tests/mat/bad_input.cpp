// Bad input and calls out of order get an error code and a message that names the cause, and leave the objects usable.
#include "support/checks.hpp"
#include "support/leaks.hpp"

using namespace support;

namespace {

constexpr PetscInt share = 300; // the points of one process

PetscErrorCode create(PetscInt m, PetscInt M, PetscInt dim, const Real *points, MatH2KernelType type = MAT_H2_GAUSSIAN, Real length = 1)
{
  ok(PetscH2InitializePackage());
  Held<Mat> A;
  return MatCreateH2(PETSC_COMM_WORLD, m, m, M, M, dim, points, points, type, length, A.out());
}

bool is_last()
{
  return mpi_rank() == process_count() - 1;
}

Held<Vec> vector_of_size(PetscInt local)
{
  Held<Vec> x;
  ok(VecCreateMPI(PETSC_COMM_WORLD, local, PETSC_DETERMINE, x.out()));
  return x;
}

TEST(BadInput, coordinates_that_are_not_finite)
{
  const std::string point = "point " + std::to_string((process_count() - 1) * share + 7);
  for (const Real value : {Real{NAN}, Real{INFINITY}, -1e300}) {
    Cloud points = cube(share);
    if (is_last()) points[7][1] = value;
    EXPECT_TRUE(fails(create(share, PETSC_DETERMINE, 2, points[0]), PETSC_ERR_FP, {point, "finite"}));
  }
}

TEST(BadInput, constructor_arguments)
{
  const Cloud points = cube(share);
  EXPECT_TRUE(fails(create(share, share * process_count() + 1, 2, points[0]), PETSC_ERR_ARG_SIZ, {"add up to", "global size"}));
  EXPECT_TRUE(fails(create(PETSC_DECIDE, PETSC_DETERMINE, 2, points[0]), PETSC_ERR_ARG_SIZ, {"local size"}));
  EXPECT_TRUE(fails(create(is_last() ? -5 : share, PETSC_DETERMINE, 2, points[0]), PETSC_ERR_ARG_SIZ, {"local size"}));
  EXPECT_TRUE(fails(create(share, PETSC_DETERMINE, 0, points[0]), PETSC_ERR_ARG_OUTOFRANGE, {"dim"}));
  EXPECT_TRUE(fails(create(share, PETSC_DETERMINE, 2, is_last() ? nullptr : points[0]), PETSC_ERR_ARG_WRONG, {"NULL"}));
  for (const Real length : {0.0, -1.0, Real{NAN}, Real{INFINITY}})
    EXPECT_TRUE(fails(create(share, PETSC_DETERMINE, 2, points[0], MAT_H2_GAUSSIAN, length), PETSC_ERR_ARG_OUTOFRANGE, {"length"}));
  EXPECT_TRUE(fails(create(share, PETSC_DETERMINE, 2, points[0], static_cast<MatH2KernelType>(MAT_H2_KELVIN + 1)), PETSC_ERR_ARG_OUTOFRANGE,
                    {"MatH2KernelType"}));
  if (!is_complex) {
    EXPECT_TRUE(fails(create(share, PETSC_DETERMINE, 2, points[0], MAT_H2_HELMHOLTZ_3D), PETSC_ERR_SUP, {"complex"}));
  }
  if (process_count() > 1) {
    EXPECT_TRUE(fails(create(share, PETSC_DETERMINE, is_last() ? 1 : 2, points[0]), PETSC_ERR_ARG_SIZ, {"dimension"}));
  }
}

TEST(BadInput, a_refused_setting_changes_nothing)
{
  const System A({.points = cube(share * process_count())});
  for (const Real tolerance : {0.0, 1.0, -1e-6, 2.0, Real{NAN}})
    EXPECT_TRUE(fails(MatH2SetTolerance(A, tolerance), PETSC_ERR_ARG_OUTOFRANGE, {"tolerance", "(0, 1)"}));
  EXPECT_TRUE(fails(MatH2SetLeafSize(A, 0), PETSC_ERR_ARG_OUTOFRANGE, {"leaf size"}));
  EXPECT_TRUE(fails(MatH2SetEta(A, 0), PETSC_ERR_ARG_OUTOFRANGE, {"eta"}));
  EXPECT_TRUE(fails(MatH2SetMemoryLimit(A, 0), PETSC_ERR_ARG_OUTOFRANGE, {"memory limit"}));
  EXPECT_TRUE(fails(MatH2SetStorage(A, static_cast<MatH2StorageType>(3)), PETSC_ERR_ARG_OUTOFRANGE, {"MatH2StorageType"}));
  EXPECT_TRUE(fails(MatH2SetVariance(A, NAN), PETSC_ERR_FP, {"variance"}));
  EXPECT_TRUE(fails(MatH2SetNugget(A, INFINITY, nullptr), PETSC_ERR_FP, {"nugget"}));
  EXPECT_TRUE(fails(MatH2SetNugget(A, 0, vector_of_size(is_last() ? share + 1 : share)), PETSC_ERR_ARG_SIZ, {"nugget"}));
  EXPECT_TRUE(fails(MatH2SetKernel(A, nullptr, nullptr), PETSC_ERR_ARG_WRONG, {"NULL"}));
  EXPECT_TRUE(fails(MatH2SetDataKernel(A, 0, nullptr, nullptr, nullptr, nullptr), PETSC_ERR_ARG_WRONG, {"NULL"}));
  EXPECT_TRUE(fails(MatH2SetContextDestroy(A, nullptr), PETSC_ERR_ARG_WRONGSTATE, {"MatH2SetKernel"}));
  EXPECT_TRUE(fails(MatH2GetTolerance(A, nullptr), PETSC_ERR_ARG_WRONG, {"NULL"}));
  const std::vector<Real> radii(share, is_last() ? -1 : 1);
  EXPECT_TRUE(fails(MatH2SetRadii(A, radii.data(), radii.data()), PETSC_ERR_ARG_OUTOFRANGE, {"radius"}));

  Values spoiled(A.rows(), 1);
  spoiled.back() = NAN;
  const Held<Vec> d = row_vector(A, spoiled);
  EXPECT_TRUE(fails(MatH2SetNugget(A, 0, d), PETSC_ERR_FP, {"row " + std::to_string(A.rows() - 1)}));
  EXPECT_TRUE(fails(MatShift(A, NAN), PETSC_ERR_FP, {"shift"}));
  EXPECT_TRUE(fails(MatScale(A, INFINITY), PETSC_ERR_FP, {"factor"}));
  EXPECT_TRUE(fails(MatDiagonalSet(A, d, ADD_VALUES), PETSC_ERR_FP, {"diagonal"}));
  EXPECT_TRUE(fails(MatDiagonalScale(A, row_vector(A), d), PETSC_ERR_FP, {"right scaling"}));
  EXPECT_TRUE(fails(MatDiagonalScale(A, vector_of_size(is_last() ? share + 1 : share), nullptr), PETSC_ERR_ARG_SIZ, {"left scaling"}));
  Real residual = 0;
  EXPECT_TRUE(fails(MatH2EstimateResidual(A, d, vector_of_size(is_last() ? 1 : share), &residual), PETSC_ERR_ARG_SIZ, {"layout"}));
  expect_right(A);
}

TEST(BadInput, options)
{
  [[maybe_unused]] const PetscLeaksHere scope{};
  const System A({.points = cube(share), .door = Door::block}, false);
  const auto from_options = [&](const char *text) {
    const Options options(text);
    return MatSetFromOptions(A);
  };
  EXPECT_TRUE(fails(from_options("-mat_h2_tolerance 1"), PETSC_ERR_ARG_OUTOFRANGE, {"tolerance"}));
  EXPECT_TRUE(fails(from_options("-mat_h2_storage disk"), PETSC_ERR_USER, {"disk", "on_the_fly"}));
  EXPECT_TRUE(fails(from_options("-mat_h2_length 2"), PETSC_ERR_ARG_WRONG, {"-mat_h2_kernel"}));
}

TEST(BadInput, preconditioner_settings)
{
  const System A({.points = cube(1500), .tolerance = 1e-4});
  const Solver solver(A);
  PC pc = solver.pc();
  Mat level = nullptr;
  KSP smoother = nullptr;
  Real logdet = 0;
  EXPECT_TRUE(fails(PCH2MGSetRank(pc, 0), PETSC_ERR_ARG_OUTOFRANGE, {"rank"}));
  EXPECT_TRUE(fails(PCH2MGSetNeighbors(pc, 100000), PETSC_ERR_ARG_OUTOFRANGE, {"neighbors"}));
  EXPECT_TRUE(fails(PCH2MGSetSteps(pc, 0, 1), PETSC_ERR_ARG_OUTOFRANGE, {"steps"}));
  EXPECT_TRUE(fails(PCH2MGSetLogDeterminantProbes(pc, -1), PETSC_ERR_ARG_OUTOFRANGE, {"probes"}));
  EXPECT_TRUE(fails(PCH2MGSetCycleType(pc, static_cast<PCH2MGCycleType>(3)), PETSC_ERR_ARG_OUTOFRANGE, {"PCH2MGCycleType"}));
  EXPECT_TRUE(fails(PCH2MGEstimateLogDeterminant(pc, &logdet, nullptr), PETSC_ERR_ARG_WRONGSTATE, {"PCSetUp"}));
  ok(solver.set_up());
  EXPECT_TRUE(fails(PCH2MGGetOperator(pc, 99, &level), PETSC_ERR_ARG_OUTOFRANGE, {"level"}));
  EXPECT_TRUE(fails(PCH2MGGetOperator(pc, 1, &level), PETSC_ERR_SUP, {"multiplicative"}));
  EXPECT_TRUE(fails(PCH2MGGetSmoother(pc, 0, &smoother), PETSC_ERR_SUP, {"-pc_h2mg_smoother cg"}));
  EXPECT_TRUE(fails(PCH2MGSample(pc, 0, vector_of_size(1)), PETSC_ERR_ARG_SIZ, {"layout"}));
  EXPECT_TRUE(fails(Solver(A, "-pc_h2mg_smoother cg -pc_h2mg_type additive").set_up(), PETSC_ERR_ARG_WRONG, {"additive"}));
  ok(MatSetOption(A, MAT_SPD, PETSC_FALSE));
  EXPECT_TRUE(fails(PCH2MGEstimateLogDeterminant(pc, &logdet, nullptr), PETSC_ERR_SUP, {"SPD"}));
}

TEST(BadInput, entries_that_are_not_finite)
{
  for (const Real value : {Real{NAN}, Real{INFINITY}})
    for (const Door door : {Door::block, Door::point, Door::data}) {
      const Formula spoiled = [=](const Site &a, const Site &b) { return distance(a, b) > 0.9 ? value : 1; };
      EXPECT_TRUE(fails(System({.points = cube(1000), .formula = spoiled, .door = door}, false).assemble(), PETSC_ERR_FP,
                        {"row", "column", "not finite"}));
    }
}

TEST(BadInput, a_tolerance_that_cannot_be_met)
{
  System system({.points = cube(1000), .tolerance = 1e-18}, false);
  EXPECT_TRUE(fails(system.assemble(), PETSC_ERR_NOT_CONVERGED, {"1e-18", "-mat_h2_tolerance"}));
  EXPECT_TRUE(fails(MatMult(system, column_vector(system), row_vector(system)), PETSC_ERR_ARG_WRONGSTATE, {"assembled"}));
  ok(MatH2SetTolerance(system, system.problem.tolerance = 1e-9));
  ok(system.assemble());
  expect_right(system);
}

TEST(BadInput, structure_that_the_points_rule_out)
{
  EXPECT_TRUE(fails(System({.points = cube(share), .sources = cube(share, 2, 2), .declared = MAT_SPD}, false).assemble(),
                    PETSC_ERR_ARG_WRONG, {"same targets and sources"}));
  EXPECT_TRUE(
      fails(System({.points = cube(share), .sources = cube(2 * share)}, false).assemble(), PETSC_ERR_ARG_SIZ, {"nugget", "square"}));
}

TEST(BadInput, a_failed_set_up_is_an_error_on_request_and_can_be_mended)
{
  const System A({.points = cube(1000), .declared = MAT_SPD, .nugget = -0.5});
  const Values b = Random(1).values(1000);
  EXPECT_TRUE(fails(Solver(A, "-ksp_error_if_not_converged").try_solve(b), PETSC_ERR_MAT_CH_ZRPVT, {"not positive definite"}));
  const Solver solver(A);
  EXPECT_TRUE(breaks_down(solver.solve(b), {"not positive definite"}));
  EXPECT_TRUE(mentions(view_of(solver), {"not positive definite"}));
  ok(MatShift(A, 1));
  const Solution mended = solver.solve(b);
  EXPECT_TRUE(converged(mended));
  EXPECT_EQ(mended.failure, "");
}

TEST(BadInput, calls_out_of_order)
{
  ok(PetscH2InitializePackage());
  const Cloud points = cube(share, 2, mpi_rank());
  Held<Mat> A;
  Real error = 0;
  ok(MatCreate(PETSC_COMM_WORLD, A.out()));
  EXPECT_TRUE(fails(MatH2SetPoints(A, 2, points[0], points[0]), PETSC_ERR_ARG_WRONG, {"MatSetType"}));
  ok(MatSetType(A, MATH2));
  EXPECT_TRUE(fails(MatH2SetPoints(A, 2, points[0], points[0]), PETSC_ERR_ARG_WRONGSTATE, {"MatSetSizes"}));
  EXPECT_TRUE(fails(MatH2SetRadii(A, points[0], points[0]), PETSC_ERR_ARG_WRONGSTATE, {"MatH2SetPoints"}));
  ok(MatSetSizes(A, share, share, PETSC_DETERMINE, PETSC_DETERMINE));
  ok(MatSetUp(A));
  EXPECT_TRUE(fails(assemble(A), PETSC_ERR_ARG_WRONGSTATE, {"MatH2SetPoints"}));
  ok(MatH2SetPoints(A, 2, points[0], points[0]));
  EXPECT_TRUE(fails(assemble(A), PETSC_ERR_ARG_WRONGSTATE, {"MatH2SetNamedKernel"}));
  ok(MatH2SetNamedKernel(A, MAT_H2_EXPONENTIAL, 0.1));
  EXPECT_TRUE(fails(MatMult(A, column_vector(A), row_vector(A)), PETSC_ERR_ARG_WRONGSTATE, {"assembled"}));
  EXPECT_TRUE(fails(MatH2GetMeasuredError(A, &error), PETSC_ERR_ARG_WRONGSTATE, {"MatAssemblyEnd"}));
  const Solver solver(A);
  EXPECT_TRUE(fails(PCSetUp(solver.pc()), PETSC_ERR_ARG_WRONGSTATE, {"MatAssemblyEnd"}));
  ok(assemble(A));
  EXPECT_TRUE(converged(solver.solve(Random(1).values(share * process_count()))));
}

TEST(BadInput, operators_that_cannot_be_preconditioned)
{
  const System wide({.points = cube(share), .sources = cube(2 * share), .nugget = 0}),
      unlike({.points = cube(share), .sources = cube(share, 2, 2)});
  EXPECT_TRUE(fails(PCSetUp(Solver(wide).pc()), PETSC_ERR_ARG_SIZ, {"square", "300 x 600"}));
  EXPECT_TRUE(fails(Solver(unlike).set_up(), PETSC_ERR_SUP, {"same points"}));

  Held<Mat> sparse;
  ok(MatCreateAIJ(PETSC_COMM_WORLD, share, share, PETSC_DETERMINE, PETSC_DETERMINE, 1, nullptr, 0, nullptr, sparse.out()));
  ok(assemble(sparse));
  ok(MatShift(sparse, 1));
  EXPECT_TRUE(fails(Solver(sparse).set_up(), PETSC_ERR_SUP, {"PCH2MG"}));
}

TEST(BadInput, unsupported_operations_name_an_alternative)
{
  const System A({.points = cube(share)}), B({.points = cube(share, 2, 2)});
  const PetscInt row = 0;
  Real size = 0;
  EXPECT_TRUE(fails(MatAXPY(A, 1, B, DIFFERENT_NONZERO_PATTERN), PETSC_ERR_SUP, {"MatCreateComposite"}));
  EXPECT_TRUE(fails(MatZeroRows(A, 1, &row, 1, nullptr, nullptr), PETSC_ERR_SUP, {"MatDiagonalScale"}));
  EXPECT_TRUE(fails(MatNorm(A, NORM_2, &size), PETSC_ERR_SUP, {"SLEPc"}));
  EXPECT_TRUE(fails(MatSetValue(A, row, row, 1, INSERT_VALUES), PETSC_ERR_SUP, {"MatAXPY"}));
  expect_right(A);
}

} // namespace
