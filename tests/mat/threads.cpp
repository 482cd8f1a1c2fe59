// Threads give right answers and repeat their bits, and leave a callback on the calling thread unless it is declared safe.
#include "support/checks.hpp"

#include <atomic>
#include <thread>

using namespace support;

namespace {

class Threads : public testing::Test {
protected:
  void SetUp() override { ok(PetscH2SetThreads(3)); }
  void TearDown() override { ok(PetscH2SetThreads(1)); }
};

TEST_F(Threads, solve_rightly_and_repeat_their_bits)
{
  const PetscInt n = 2 * many();
  for (const auto &[problem, options] : std::vector<std::pair<Problem, std::string>>{
           {{.points = cube(n)}, ""},
           {{.points = towns(n), .type = MAT_H2_GAUSSIAN, .length = 0.02}, ""},
           {{.points = sphere(n), .tolerance = 1e-7, .options = "-mat_h2_storage stored"}, "-pc_h2mg_type multiplicative"}}) {
    const System first(problem), second(problem);
    const Solution solution = expect_right(first, options);
    EXPECT_GE(solution.levels, 3);
    EXPECT_EQ(solve_random(second, options).x, solution.x);
  }
}

struct Watch {
  std::thread::id caller = std::this_thread::get_id();
  std::atomic<bool> strayed = false;
  PetscInt failing_row = -1;
  Cloud points = cube(2000);
};

PetscErrorCode watched(PetscInt dim, PetscInt m, PetscInt n, const PetscInt rows[], const PetscInt cols[], Scalar block[], void *context)
{
  Watch &watch = *static_cast<Watch *>(context);
  if (std::this_thread::get_id() != watch.caller) watch.strayed = true;
  else if (!watch.strayed && m > 64) std::this_thread::yield(); // so that the others get a turn on one core too
  for (PetscInt j = 0; j < n; ++j)
    for (PetscInt i = 0; i < m; ++i)
      *block++ = rows[i] == watch.failing_row ? NAN : std::exp(-distance({watch.points[rows[i]], dim, 0}, {watch.points[cols[j]], dim, 0}));
  return PetscErrorCode{};
}

TEST_F(Threads, call_a_kernel_only_if_it_is_declared_safe)
{
  Watch watch;
  const System system({.points = watch.points, .length = 1, .declared = MAT_SPD, .options = "-mat_h2_storage on_the_fly"}, false);
  EXPECT_TRUE(fails(MatH2SetKernelThreadSafe(system, PETSC_TRUE), PETSC_ERR_ARG_WRONGSTATE, {"no callback"}));
  for (const PetscBool safe : {PETSC_FALSE, PETSC_TRUE}) {
    ok(MatH2SetKernel(system, watched, &watch));
    ok(MatH2SetKernelThreadSafe(system, safe));
    ok(system.assemble());
    expect_right(system);
    EXPECT_EQ(watch.strayed, safe == PETSC_TRUE);
  }
  watch.failing_row = 1234;
  ok(MatH2SetKernel(system, watched, &watch));
  ok(MatH2SetKernelThreadSafe(system, PETSC_TRUE));
  EXPECT_TRUE(fails(system.assemble(), PETSC_ERR_FP, {"row 1234"}));
}

TEST_F(Threads, leave_an_undeclared_kernel_on_the_calling_thread_in_every_operation)
{
  for (const std::string storage : {"stored", "on_the_fly"}) {
    Watch watch{.points = cube(1200)};
    const System system({.points = watch.points, .length = 1, .declared = MAT_SPD, .options = "-mat_h2_storage " + storage}, false);
    ok(MatH2SetKernel(system, watched, &watch));
    ok(system.assemble());
    for (const char *options : {"-pc_h2mg_type multiplicative", "-ksp_type fgmres -pc_h2mg_smoother cg -ksp_max_it 2", "-ksp_type h2cg"}) {
      solve_random(system, options);
      EXPECT_FALSE(watch.strayed) << storage << " " << options;
    }
    Held<Mat> sum;
    Held<Mat> dense;
    Real norm = 0;
    ok(MatDuplicate(system, MAT_COPY_VALUES, sum.out()));
    ok(MatAXPY(sum, 1, System({.points = watch.points}), DIFFERENT_NONZERO_PATTERN));
    solve_random(sum);
    ok(MatGetDiagonal(system, row_vector(system)));
    ok(MatNorm(system, NORM_FROBENIUS, &norm));
    ok(MatConvert(system, MATDENSE, MAT_INITIAL_MATRIX, dense.out()));
    EXPECT_FALSE(watch.strayed) << storage;
  }
}

TEST_F(Threads, are_read_from_the_options_and_checked)
{
  PetscInt count = 0;
  const System system({.points = cube(100)}, false);
  {
    const Options options("-h2_threads 2");
    ok(system.assemble());
  }
  ok(PetscH2GetThreads(&count));
  EXPECT_EQ(count, 2);
  EXPECT_TRUE(fails(PetscH2SetThreads(0), PETSC_ERR_ARG_OUTOFRANGE, {"-h2_threads"}));
}

} // namespace
