// Any function of the distance, tabulated; and the flag that interrupts.
#include "kernels/twin.hpp"

#include <map>

using namespace support;

namespace {

struct Radial {
  std::function<Scalar(Real)> function;
  PetscInt values_asked = 0;

  void give_to(Mat A)
  {
    const auto call = [](PetscInt n, const Real r[], Scalar values[], void *context) {
      auto &radial = *static_cast<Radial *>(context);
      std::transform(r, r + n, values, radial.function);
      return radial.values_asked += n, PetscErrorCode{};
    };
    ok(MatH2SetRadialKernel(A, call, this));
  }

  Twin twin(const Cloud &points)
  {
    return Twin({.points = points, .formula = of_distance(function), .options = "-mat_h2_leaf_size 32"}, [&](Mat A) { give_to(A); });
  }

  PetscErrorCode try_assembly()
  {
    const System A({.points = cube(100)}, false);
    give_to(A);
    return A.assemble();
  }
};

TEST(Tables, hold_every_entry_of_smooth_kinked_and_singular_functions)
{
  const std::map<std::string, std::function<Scalar(Real)>> functions{
      {"smooth", [](Real r) { return std::exp(-r * r * 20) * scalar(1, r); }},
      {"fractional", [](Real r) { return std::exp(-std::pow(r / 0.2, 0.3)); }},
      {"oscillating", [](Real r) { return std::cos(60 * r) / (1 + r); }},
      {"kinked", [](Real r) { return std::abs(r - 0.31) + std::min(r, 0.07); }},
      {"compact", [](Real r) { return std::max(0.0, 1 - r / 0.25); }},
      {"singular", [](Real r) { return r == 0 ? 7 : 1 / (r * std::sqrt(r)); }},
      {"a jump at 0", [](Real r) { return r == 0 ? 2 : std::exp(-r); }},
      {"zero", [](Real) { return 0; }}};
  for (const auto &[name, function] : functions)
    for (const Cloud &points : {cube(200), graded(200)}) {
      Radial radial{function};
      const Twin A = radial.twin(points);
      EXPECT_TRUE(is_right(A, 1e-11)) << name;
      EXPECT_LT(radial.values_asked, 25000) << name;
      Held<Mat> entries;
      ok(MatConvert(A, MATDENSE, MAT_INITIAL_MATRIX, entries.out()));
      Real worst = 0;
      entries_of(entries).for_each(
          [&](PetscInt i, PetscInt j, Scalar a) { worst = std::max(worst, std::abs(a - A.dense(i, j)) / (1 + std::abs(A.dense(i, j)))); });
      EXPECT_LT(worst, 1e-10) << name;
    }
}

TEST(Tables, drop_blocks_and_are_preconditioned_as_a_named_kernel_is)
{
  const Problem problem{.points = cube(1500), .type = MAT_H2_MATERN32, .length = 0.01, .declared = MAT_SPD};
  const System named(problem), tabulated(problem, false);
  Radial radial{[](Real r) { return named_kernel(MAT_H2_MATERN32, 0.01, r); }};
  radial.give_to(tabulated);
  ok(tabulated.assemble());
  radial.values_asked = 0;
  EXPECT_TRUE(cycles_at_most(solve_random(named).iterations + 1, expect_right(tabulated)));
  EXPECT_EQ(radial.values_asked, 0);
  EXPECT_LT(entry_count(tabulated), 1.1 * entry_count(named));
}

TEST(Tables, follow_their_function_at_each_assembly)
{
  Radial radial{[](Real r) { return std::exp(-r); }};
  const Twin A = radial.twin(cube(100));
  radial.function = [](Real r) { return 1 / (1 + r); };
  EXPECT_TRUE(is_right(A));
  ok(assemble(A));
  EXPECT_TRUE(equals(A, radial.twin(cube(100)).dense));
}

TEST(Tables, name_the_distance_of_what_they_cannot_hold)
{
  const auto assembly_of = [](std::function<Scalar(Real)> function) { return Radial{std::move(function)}.try_assembly(); };
  EXPECT_TRUE(
      fails(assembly_of([](Real r) { return r < 0.37 ? 1 : 0.5; }), PETSC_ERR_NOT_CONVERGED, {"jumps by 0.5 at the distance 0.37,"}));
  EXPECT_TRUE(fails(assembly_of([](Real r) { return r < 0.25 ? 1 : 0; }), PETSC_ERR_NOT_CONVERGED, {"jumps by 1 at the distance 0.25,"}));
  EXPECT_TRUE(fails(assembly_of([](Real r) { return r > 0.612 && r < 0.619 ? NAN : 1; }), PETSC_ERR_FP, {"nan", "at the distance 0.61"}));
  EXPECT_TRUE(fails(assembly_of([](Real r) { return 1 / r; }), PETSC_ERR_FP, {"at the distance 0,", "its own value"}));
  EXPECT_TRUE(fails(assembly_of([](Real r) { return static_cast<float>(std::exp(-r)); }), PETSC_ERR_NOT_CONVERGED, {"noisy", "distance"}));
}

TEST(Tables, pass_on_a_functions_failure_and_refuse_different_ones)
{
  const System A({.points = cube(100)}, false);
  ok(MatH2SetRadialKernel(
      A, [](PetscInt, const Real *, Scalar *, void *) { return PetscErrorCode{PETSC_ERR_LIB}; }, nullptr));
  EXPECT_TRUE(fails(A.assemble(), PETSC_ERR_LIB, {"radial function"}));
  EXPECT_TRUE(fails(MatH2SetRadialKernel(A, nullptr, nullptr), PETSC_ERR_ARG_WRONG, {"NULL"}));
  Radial own{[](Real r) { return std::exp(-r * (1 + mpi_rank())); }};
  EXPECT_TRUE(process_count() == 1 || fails(own.try_assembly(), PETSC_ERR_ARG_WRONG, {"differs between processes"}));
}

TEST(Interrupts, on_one_process_stop_all_and_the_call_can_be_made_again)
{
  static PetscInt flag = 0;
  ok(PetscH2SetInterruptFlag(&flag));
  System A({.points = cube(1000), .door = Door::block, .declared = MAT_SPD}, false);
  A.before_block = [&] { return flag = mpi_rank() == 0 && A.entries_asked > 50000 ? 1 : 0, 0; };
  EXPECT_TRUE(fails(A.assemble(), PETSC_ERR_SIG, {"Interrupted"}));
  const std::int64_t until_stopped = std::exchange(A.entries_asked, 0);
  A.before_block = {}, flag = 0;
  ok(A.assemble());
  EXPECT_LT(until_stopped, A.entries_asked / 2);

  const Solver solver(A);
  flag = mpi_rank() == 0 ? 1 : 0;
  EXPECT_TRUE(fails(solver.set_up(), PETSC_ERR_SIG, {"Interrupted"}));
  ok(PetscH2SetInterruptFlag(nullptr));
  EXPECT_TRUE(converged(solver.solve(Random(1).values(1000))));
}

} // namespace
