// Whole products and solves on every device that is present, against dense results; and the errors of a device.
#include "support/checks.hpp"

#include <cstdlib>

using namespace support;

namespace {

class Devices : public testing::Test {
protected:
  static PetscErrorCode use_module(const char *path, PetscH2DeviceType type = PETSC_H2_DEVICE_CUDA)
  {
    setenv("PETSCH2_CUDA_MODULE", path, 1);
    return PetscH2SetDevice(type);
  }

  void TearDown() override
  {
    unsetenv("PETSCH2_EMULATED_BYTES");
    ok(PetscH2SetDevice(PETSC_H2_DEVICE_CPU));
  }
};

class Conformance : public Devices, public testing::WithParamInterface<std::string> {
protected:
  void SetUp() override
  {
    if (GetParam() == "emulated") ok(use_module(PETSCH2_EMULATOR));
    if (GetParam() != "gpu") return;
    const Failure failure = failure_of(use_module(PETSCH2_GPU_MODULE));
    if (sum_over(PETSC_COMM_WORLD, failure.code) != 0) GTEST_SKIP() << failure.message;
  }

  static std::string device() { return GetParam() == "cpu" ? "device: cpu" : "device: cuda"; }

  // With A, its transpose, and a block of vectors.
  static void expect_dense_products(const System &system, const Dense &A)
  {
    Random random(3);
    const std::vector<Values> X = {random.values(system.cols()), random.values(system.cols())};
    const Values z = random.values(system.rows());
    const Real allowed = 5 * system.problem.tolerance;
    EXPECT_TRUE(mentions(view_of(static_cast<Mat>(system)), {device()}));
    EXPECT_LT(relative_distance(times(system, X[0]), A * X[0]), allowed);
    EXPECT_LT(relative_distance(transpose_times(system, z), transpose(A) * z), allowed);
    Held<Mat> Y;
    ok(MatMatMult(system, dense_block(column_vector(system), X), MAT_INITIAL_MATRIX, PETSC_DEFAULT, Y.out()));
    EXPECT_LT(relative_distance(entries_of(Y), A * Dense(system.cols(), X)), allowed);
  }

  // The cycle and its transpose are the CPU's, and a solve meets the dense matrix.
  static void expect_dense_solve(const System &system, const std::string &shown, const std::string &options = "")
  {
    const Dense A = system.dense();
    expect_dense_products(system, A);
    const Values b = A * Random(4).values(system.cols());
    const Solver solver(system, options);
    const Solution solution = solver.solve(b);
    EXPECT_TRUE(cycles_at_most(25, solution));
    EXPECT_LT(relative_distance(A * solution.x, b), 10 * (system.problem.tolerance + Solver::rtol));
    EXPECT_TRUE(mentions(view_of(solver.pc()), {device(), shown}));
    const std::array cycles = {apply_cycle(solver.pc(), b), apply_cycle(solver.pc(), b, true)};
    ok(PetscH2SetDevice(PETSC_H2_DEVICE_CPU));
    EXPECT_LT(relative_distance(cycles[0], apply_cycle(solver.pc(), b)), 1e-9);
    EXPECT_LT(relative_distance(cycles[1], apply_cycle(solver.pc(), b, true)), 1e-9);
  }
};

INSTANTIATE_TEST_SUITE_P(Solves, Conformance, testing::Values("cpu", "emulated", "gpu"), [](const auto &test) { return test.param; });

TEST_P(Conformance, shared_bases_and_the_cycle_of_points)
{
  const System system({.points = cube(2000), .options = "-mat_h2_leaf_size 40"});
  EXPECT_TRUE(mentions(view_of(static_cast<Mat>(system)), {"shared skeletons"}));
  expect_dense_solve(system, "single points");
}

TEST_P(Conformance, own_bases_and_the_cycle_of_boxes)
{
  expect_dense_solve(System({.points = clusters(900), .type = MAT_H2_GAUSSIAN, .options = "-mat_h2_eta 2"}), "dense Cholesky");
}

TEST_P(Conformance, a_stored_callback_that_is_not_symmetric)
{
  const Formula drifting = [](const Site &a, const Site &b) {
    return std::exp(-10 * distance(a, b)) * scalar(1 + 0.3 * (a.x[0] - b.x[0]), 0.1);
  };
  expect_dense_solve(System({.points = cube(800), .formula = drifting, .nugget = 0.1}), "dense LU");
}

TEST_P(Conformance, a_hermitian_callback_on_the_fly)
{
  const Formula turning = [](const Site &a, const Site &b) { return std::exp(scalar(-10 * distance(a, b), 3 * (a.x[0] - b.x[0]))); };
  const System system({.points = cube(700), .formula = turning, .declared = MAT_HERMITIAN, .options = "-mat_h2_storage on_the_fly"});
  expect_dense_products(system, system.dense());
}

TEST_P(Conformance, a_rectangular_matrix_with_an_empty_process)
{
  const System system({.points = cube(900), .sources = cube(600, 2, 7), .nugget = 0, .tolerance = 1e-5, .layout = Layout::first_empty});
  expect_dense_products(system, system.dense());
}

TEST_F(Devices, no_usable_gpu_is_an_error_that_leaves_the_matrix_usable)
{
  const System system({.points = cube(300)}, false);
  EXPECT_TRUE(fails(use_module("no-such-module.so"), PETSC_ERR_SUP, {"GPU", "no-such-module.so"}));
  for (const auto &[word, code] : {std::pair("cuda", PETSC_ERR_SUP), std::pair("tpu", PETSC_ERR_ARG_WRONG)}) {
    const Options options(std::string("-h2_device ") + word);
    EXPECT_TRUE(fails(system.assemble(), code, {"-h2_device", word}));
  }
  {
    const Options options("-h2_device auto");
    ok(system.assemble());
  }
  PetscH2DeviceType type = PETSC_H2_DEVICE_CPU;
  ok(PetscH2GetDevice(&type));
  EXPECT_EQ(type, PETSC_H2_DEVICE_AUTO);
  EXPECT_TRUE(mentions(view_of(static_cast<Mat>(system)), {"device: cpu"}));
  expect_right(system);
  ok(use_module(PETSCH2_EMULATOR, PETSC_H2_DEVICE_AUTO));
  EXPECT_TRUE(mentions(view_of(static_cast<Mat>(system)), {"device: cuda"}));
}

TEST_F(Devices, a_full_gpu_is_an_error_on_all_processes_that_leaves_the_objects_usable)
{
  const System system({.points = cube(600)});
  const Solver solver(system);
  const Values b = times(system, Random(5).values(system.cols()));
  ok(solver.set_up());
  ok(use_module(PETSCH2_EMULATOR));
  const Held<Vec> x = column_vector(system, b), y = row_vector(system);
  if (mpi_rank() == process_count() - 1) setenv("PETSCH2_EMULATED_BYTES", "10000", 1);
  EXPECT_TRUE(fails(MatMult(system, x, y), PETSC_ERR_MEM, {"GPU", "-h2_device cpu"}));
  EXPECT_TRUE(fails(PCApply(solver.pc(), x, y), PETSC_ERR_MEM, {"GPU"}));
  ok(PetscH2SetDevice(PETSC_H2_DEVICE_CPU));
  EXPECT_TRUE(converged(solver.solve(b)));
  unsetenv("PETSCH2_EMULATED_BYTES");
  ok(PetscH2SetDevice(PETSC_H2_DEVICE_CUDA));
  EXPECT_TRUE(converged(solver.solve(b)));
}

} // namespace
