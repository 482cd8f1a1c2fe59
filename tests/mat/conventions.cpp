// What PETSc's own types do, and a MATH2 must too. MATDENSE is the witness wherever it has the operation.
#include "support/checks.hpp"
#include "support/leaks.hpp"

#include <filesystem>
#include <fstream>

using namespace support;

namespace {

constexpr PetscInt n = 300;

Held<Mat> dense_twin(Mat A)
{
  Held<Mat> dense;
  ok(MatConvert(A, MATDENSE, MAT_INITIAL_MATRIX, dense.out()));
  return dense;
}

bool is_symmetric(Mat A, Real tolerance)
{
  PetscBool answer = PETSC_FALSE;
  ok(MatIsSymmetric(A, tolerance, &answer));
  return answer == PETSC_TRUE;
}

TEST(Conventions, setters_leave_another_type_alone)
{
  const System system({.points = cube(n)});
  const Held<Mat> dense = dense_twin(system);
  const Real *points = system.problem.points[0];
  for (const int code : {MatH2SetPoints(dense, 2, points, points), MatH2SetRadii(dense, points, points),
                         MatH2SetNamedKernel(dense, MAT_H2_GAUSSIAN, 1), MatH2SetKernel(dense, nullptr, nullptr),
                         MatH2SetPointKernel(dense, nullptr, nullptr), MatH2SetDataKernel(dense, 0, nullptr, nullptr, nullptr, nullptr),
                         MatH2SetContextDestroy(dense, nullptr), MatH2SetVariance(dense, 2), MatH2SetNugget(dense, 1, nullptr),
                         MatH2SetTolerance(dense, 1e-3), MatH2SetKeepDefinite(dense, PETSC_FALSE), MatH2SetLeafSize(dense, 9),
                         MatH2SetEta(dense, 1), MatH2SetStorage(dense, MAT_H2_STORAGE_STORED), MatH2SetMemoryLimit(dense, 1)})
    EXPECT_EQ(code, 0);
  EXPECT_LE(relative_distance(entries_of(dense), system.dense()), 1e-13);
}

TEST(Conventions, an_argument_that_differs_between_processes_is_refused_on_all)
{
  if (process_count() == 1) GTEST_SKIP();
  const System A({.points = cube(n)});
  const Solver solver(A);
  const int own = mpi_rank() == 1 ? 2 : 1;
  const auto expect_refused = [](int code, const char *what) { EXPECT_TRUE(fails(code, PETSC_ERR_ARG_WRONG, {what, "differs"})); };
  expect_refused(MatH2SetTolerance(A, own * 1e-9), "tolerance");
  expect_refused(MatH2SetNamedKernel(A, MAT_H2_EXPONENTIAL, own), "length");
  expect_refused(MatH2SetNamedKernel(A, static_cast<MatH2KernelType>(own), 1), "kernel");
  expect_refused(MatH2SetVariance(A, own), "variance");
  expect_refused(MatH2SetNugget(A, own, nullptr), "nugget");
  expect_refused(MatH2SetLeafSize(A, own), "leaf size");
  expect_refused(MatH2SetEta(A, own), "eta");
  expect_refused(MatH2SetStorage(A, static_cast<MatH2StorageType>(own)), "storage");
  expect_refused(MatH2SetMemoryLimit(A, own), "memory limit");
  expect_refused(MatH2SetKeepDefinite(A, own == 1 ? PETSC_TRUE : PETSC_FALSE), "definite");
  expect_refused(PCH2MGSetRank(solver.pc(), own), "rank");
  expect_refused(PCH2MGSetSteps(solver.pc(), 1, own), "steps");
  expect_right(A);
}

TEST(Conventions, a_query_of_symmetry_declares_nothing)
{
  System system({.points = cube(n), .door = Door::block});
  EXPECT_TRUE(is_symmetric(system, 0));
  system.problem.formula = [](const Site &a, const Site &b) { return (1 + a.x[0]) * std::exp(-distance(a, b) / 0.1); };
  ok(system.assemble());
  EXPECT_FALSE(is_symmetric(system, 0));
  expect_right(system);
}

TEST(Conventions, the_tolerance_of_symmetry_bounds_each_entry)
{
  const Formula dented = [](const Site &a, const Site &b) {
    return 100 * std::exp(-distance(a, b)) + (a.index == 5 && b.index == 250 ? 1e-3 : 0);
  };
  for (const Real tolerance : {0.9e-3, 1.1e-3})
    EXPECT_EQ(is_symmetric(System({.points = cube(n), .formula = dented, .tolerance = 1e-3}), tolerance), tolerance > 1e-3);
}

TEST(Conventions, no_flag_contradicts_another_after_equal_scalings_in_two_vectors)
{
  const System A({.points = cube(n)});
  const Values d(n, 2);
  ok(MatDiagonalScale(A, row_vector(A, d), row_vector(A, d)));
  EXPECT_TRUE(is_complex || !is_spd(A) || is_symmetric(A, 0));
  EXPECT_TRUE(converged(solve_random(A, "-ksp_type cg")));
  ok(assemble(A));
  EXPECT_TRUE(is_spd(A) && is_symmetric(A, 0));
}

TEST(Conventions, values_come_in_the_orientation_that_a_dense_matrix_gives)
{
  const System A({.points = cube(n), .layout = Layout::growing});
  const Held<Mat> dense = dense_twin(A);
  PetscInt first = 0;
  ok(MatGetOwnershipRange(A, &first, nullptr));
  const std::vector<PetscInt> rows{first, first + 1}, cols{first + 2, first + 3, first + 4};
  std::vector<Values> values;
  for (Mat matrix : {static_cast<Mat>(A), static_cast<Mat>(dense)}) {
    ok(MatSetOption(matrix, MAT_ROW_ORIENTED, PETSC_FALSE));
    ok(MatGetValues(matrix, 2, rows.data(), 3, cols.data(), values.emplace_back(6).data()));
  }
  EXPECT_LE(relative_distance(values[0], values[1]), 1e-14);
}

TEST(Conventions, matlab_gets_the_entries)
{
  const System A({.points = cube(7)});
  const auto script = [](Mat matrix) {
    const std::string path = "matrix_" + std::to_string(process_count()) + ".m";
    {
      Held<PetscViewer> viewer;
      ok(PetscObjectSetName(reinterpret_cast<PetscObject>(matrix), "K"));
      ok(PetscViewerASCIIOpen(PETSC_COMM_WORLD, path.c_str(), viewer.out()));
      ok(PetscViewerPushFormat(viewer, PETSC_VIEWER_ASCII_MATLAB));
      ok(MatView(matrix, viewer));
      ok(PetscViewerPopFormat(viewer));
    }
    std::string code;
    if (mpi_rank() != 0) return code;
    std::ifstream in(path);
    for (std::string line; std::getline(in, line);) code += line.find('%') == std::string::npos ? line + "\n" : "";
    std::filesystem::remove(path);
    return code;
  };
  const std::string found = script(A);
  EXPECT_EQ(found, script(dense_twin(A)));
  EXPECT_TRUE(mpi_rank() != 0 || mentions(found, {"K = ["}));
}

TEST(Conventions, a_copy_between_layouts_is_refused)
{
  if (process_count() == 1) GTEST_SKIP();
  const System A({.points = cube(n), .layout = Layout::growing}), B({.points = cube(n), .length = 0.3});
  EXPECT_TRUE(fails(MatCopy(A, B, SAME_NONZERO_PATTERN), PETSC_ERR_ARG_SIZ, {"local sizes"}));
  expect_right(B);
}

TEST(Conventions, a_copy_from_a_shell_is_refused)
{
  const System B({.points = cube(n)});
  PetscInt rows = 0;
  ok(MatGetLocalSize(B, &rows, nullptr));
  Real context = 1;
  PetscErrorCode (*const copy)(Mat, Mat, MatStructure) = [](Mat, Mat to, MatStructure) {
    Real *place = nullptr;
    const PetscErrorCode code = MatShellGetContext(to, &place);
    if (code == 0) *place = 1;
    return code;
  };
  const auto set_copy = [&]<class Function>(Mat shell, PetscErrorCode (*set)(Mat, MatOperation, Function *)) {
    return set(shell, MATOP_COPY, reinterpret_cast<Function *>(reinterpret_cast<void (*)()>(copy)));
  };
  Held<Mat> shell;
  ok(MatCreateShell(PETSC_COMM_WORLD, rows, rows, n, n, &context, shell.out()));
  ok(set_copy(shell, MatShellSetOperation));
  ok(assemble(shell));
  EXPECT_TRUE(fails(MatCopy(shell, B, SAME_NONZERO_PATTERN), PETSC_ERR_SUP, {"MATSHELL"}));
  expect_right(B);
}

TEST(Conventions, a_reset_drops_the_coordinates)
{
  System small({.points = cube(n)}), large({.points = cube(2 * n)});
  const Held<Mat> first = dense_twin(small), second = dense_twin(large);
  const Solver solver(first);
  PetscInt start = 0, end = 0;
  ok(MatGetOwnershipRange(first, &start, &end));
  ok(PCSetCoordinates(solver.pc(), 2, end - start, small.problem.points[start]));
  ok(solver.set_up());
  ok(KSPReset(solver));
  ok(MatDiagonalScale(second, row_vector(second, Random(1).values(2 * n)), nullptr)); // so that no points can be derived
  ok(KSPSetOperators(solver, second, second));
  EXPECT_TRUE(fails(solver.set_up(), PETSC_ERR_ARG_WRONGSTATE, {"PCSetCoordinates"}));
}

TEST(Conventions, the_inner_matrix_reads_the_preconditioners_own_database)
{
  const Held<Mat> dense = dense_twin(System({.points = cube(n)}));
  const Solver solver(dense);
  PetscOptions own = nullptr;
  ok(PetscOptionsCreate(&own));
  ok(PetscOptionsSetValue(own, "-mat_h2_tolerance", "7"));
  ok(PetscObjectSetOptions(reinterpret_cast<PetscObject>(solver.pc()), own));
  [[maybe_unused]] const PetscLeaksHere scope{};
  EXPECT_TRUE(fails(solver.set_up(), PETSC_ERR_ARG_OUTOFRANGE, {"-mat_h2_tolerance 7"}));
  ok(PetscObjectSetOptions(reinterpret_cast<PetscObject>(solver.pc()), nullptr));
  ok(PetscOptionsDestroy(&own));
}

} // namespace
