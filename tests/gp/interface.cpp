// A PetscH2GP as an object: options, the monitor, odd data and bad input.
#include "gp/truth.hpp"

#include <cmath>
#include <set>

using namespace support;

namespace {

Process small_process(PetscInt n = 30)
{
  return Process{.sites = {cube(n)}, .terms = {{MAT_H2_EXPONENTIAL, {0.2}}}}.draw();
}

PetscH2GPFitResult fit(PetscH2GP gp)
{
  PetscH2GPFitResult result = PETSC_H2GP_FIT_STALLED;
  ok(PetscH2GPFit(gp, &result, nullptr));
  return result;
}

TEST(Interface, options_under_a_prefix_set_the_model)
{
  const Held<PetscH2GP> gp = small_process(300).create();
  const Options options("-sea_gp_kernel matern52,exponential -sea_gp_anisotropy axes -sea_gp_length 0.3,0.4 -sea_gp_second_variance 0.5 "
                        "-sea_gp_fixed length,second_variance -sea_gp_trend linear -sea_gp_restricted -gp_nugget 7");
  ok(PetscH2GPSetOptionsPrefix(gp, "sea_"));
  ok(PetscH2GPSetFromOptions(gp));
  EXPECT_EQ(parameter_of(gp, PETSC_H2GP_NUGGET).values, Reals{0.01});
  EXPECT_EQ(fit(gp), PETSC_H2GP_FIT_CONVERGED);
  EXPECT_EQ(parameter_of(gp, PETSC_H2GP_LENGTH).values, (Reals{0.3, 0.4}));
  EXPECT_EQ(parameter_of(gp, PETSC_H2GP_LENGTH).errors, (Reals{0, 0}));
  EXPECT_EQ(parameter_of(gp, PETSC_H2GP_VARIANCE, 1).values, Reals{0.5});
  EXPECT_GT(parameter_of(gp, PETSC_H2GP_LENGTH, 1).errors[1], 0);
  EXPECT_TRUE(mentions(view_of(gp), {"sea_", "matern52 + exponential", "restricted", "300 points", "length 0.3,0.4 (fixed)", "+-"}));
}

TEST(Interface, its_solver_takes_its_prefix)
{
  const Held<PetscH2GP> gp = small_process(600).create(0);
  const Options options("-sea_pc_type none -sea_ksp_max_it 3");
  ok(PetscH2GPSetOptionsPrefix(gp, "sea_"));
  ok(PetscH2GPSetFromOptions(gp));
  EXPECT_TRUE(fails(PetscH2GPSolve(gp), PETSC_ERR_NOT_CONVERGED, {"DIVERGED_ITS"}));
}

TEST(Interface, other_solvers_give_the_same_means)
{
  const Process process = small_process(400);
  const auto means_with = [&](const char *chosen) {
    const Held<PetscH2GP> gp = process.create(0);
    const Options options(chosen);
    const Reals targets{0.3, 0.4, 0.9, 0.1};
    Reals means(2);
    ok(PetscH2GPSetFromOptions(gp));
    ok(PetscH2GPSetTargets(gp, 2, targets.data(), nullptr));
    ok(PetscH2GPGetMeans(gp, means.data()));
    return means;
  };
  const Reals dense = means_with("-gp_dense_limit 1000");
  for (const char *chosen : {"-ksp_type cg", "-ksp_type gmres", "-ksp_matsolve_batch_size 1"})
    for (int i = 0; const Real mean : means_with(chosen)) EXPECT_NEAR(mean, dense[i++], 1e-5) << chosen;
}

struct Watch {
  int calls_left = -1; // then it stops the call, on the last process alone
  std::set<PetscH2GPPhase> phases{};
  int calls = 0, steps = 0;

  static PetscErrorCode monitor(PetscH2GP /*gp*/, PetscH2GPPhase phase, PetscReal fraction, const char step[], void *context)
  {
    auto &watch = *static_cast<Watch *>(context);
    EXPECT_TRUE(fraction == -1 || (fraction >= 0 && fraction <= 1)) << fraction;
    watch.phases.insert(phase);
    ++watch.calls;
    if (step != nullptr) watch.steps += static_cast<int>(static_cast<bool>(mentions(step, {"length", "nugget", "likelihood"})));
    return static_cast<PetscErrorCode>(watch.calls_left-- == 0 && mpi_rank() == process_count() - 1 ? PETSC_ERR_SIG : 0);
  }
};

TEST(Interface, a_monitor_sees_every_phase_and_can_stop_each)
{
  constexpr PetscInt count = 20;
  const Process process = small_process(500);
  const Sites targets{cube(count, 2, 2)};
  Reals results(count);
  PetscH2GPFitResult result{};
  const std::vector<std::function<int(PetscH2GP)>> calls{
      [&](PetscH2GP gp) { return PetscH2GPFit(gp, &result, nullptr); }, [&](PetscH2GP gp) { return PetscH2GPGetMeans(gp, results.data()); },
      [&](PetscH2GP gp) { return PetscH2GPGetDeviations(gp, PETSC_H2GP_DEVIATION_LOCAL, results.data()); },
      [&](PetscH2GP gp) { return PetscH2GPGetDeviations(gp, PETSC_H2GP_DEVIATION_EXACT, results.data()); },
      [&](PetscH2GP gp) { return PetscH2GPSample(gp, 0, 1, results.data()); }};
  const Held<PetscH2GP> calm = process.create(0), stopped = process.create(0);
  Watch counting, stopping;
  ok(PetscH2GPSetMonitor(calm, Watch::monitor, &counting));
  ok(PetscH2GPSetMonitor(stopped, Watch::monitor, &stopping));
  set_targets(calm, targets);
  set_targets(stopped, targets);
  for (const auto &call : calls) {
    counting.calls = 0;
    ok(call(calm));
    const Reals expected(results.begin(), results.end()), length = parameter_of(stopped, PETSC_H2GP_LENGTH).values;
    for (const int stop : {0, counting.calls / 2}) {
      stopping.calls_left = stop;
      EXPECT_TRUE(fails(call(stopped), PETSC_ERR_SIG, {"monitor"}));
      EXPECT_EQ(parameter_of(stopped, PETSC_H2GP_LENGTH).values, length);
    }
    ok(call(stopped));
    EXPECT_LT(largest_difference(results, expected), 1e-9);
  }
  EXPECT_EQ(counting.phases.size(), 6U);
  EXPECT_GE(counting.steps, 3);
}

TEST(Interface, the_interrupt_flag_stops_a_dense_fit)
{
  static PetscInt flag = 0;
  const Held<PetscH2GP> gp = small_process().create();
  PetscH2GPFitResult result{};
  ok(PetscH2SetInterruptFlag(&flag));
  flag = mpi_rank() == 0 ? 1 : 0;
  EXPECT_TRUE(fails(PetscH2GPFit(gp, &result, nullptr), PETSC_ERR_SIG, {"Interrupted"}));
  ok(PetscH2SetInterruptFlag(nullptr));
  EXPECT_EQ(fit(gp), PETSC_H2GP_FIT_CONVERGED);
}

TEST(Interface, a_change_is_not_hidden_by_the_last_solve)
{
  Process process = small_process();
  const Sites targets{cube(5, 2, 2)};
  const Held<PetscH2GP> gp = process.create();
  set_targets(gp, targets);
  means_of(gp, 5);
  process.nugget = {0.5};
  ok(PetscH2GPSetParameter(gp, PETSC_H2GP_NUGGET, 0, 1, process.nugget.data()));
  EXPECT_LT(largest_difference(means_of(gp, 5), process.predict(targets).means), 1e-9);
  process.trend = PETSC_H2GP_TREND_LINEAR;
  ok(PetscH2GPSetTrend(gp, process.trend));
  EXPECT_LT(largest_difference(means_of(gp, 5), process.predict(targets).means), 1e-9);
}

TEST(Interface, data_without_a_signal_are_predicted_but_not_fitted)
{
  Process one = small_process(1), level = small_process(1500), repeated = small_process();
  level.values.assign(level.values.size(), 3);
  repeated.sites.points = repeated.sites.points.scaled(0);
  for (const Process &process : {one, level, repeated}) {
    const Sites targets{cube(3, 2, 2)};
    const Held<PetscH2GP> gp = process.create();
    EXPECT_EQ(fit(gp), PETSC_H2GP_FIT_NO_SIGNAL);
    set_targets(gp, targets);
    const Process::Moments truth = process.predict(targets);
    EXPECT_LT(largest_difference(means_of(gp, 3), truth.means), 1e-9);
    EXPECT_LT(largest_relative_difference(deviations_of(gp, PETSC_H2GP_DEVIATION_LOCAL, 3), truth.deviations), 0.02);
    set_targets(gp, {});
    EXPECT_TRUE(deviations_of(gp, PETSC_H2GP_DEVIATION_LOCAL, 0).empty());
    EXPECT_TRUE(samples_of(gp, 0, 1, 0)[0].empty());
  }
}

TEST(Interface, a_solve_fits_what_is_not_given_and_forgets_it_with_the_model)
{
  Process process = small_process(100);
  const Sites targets{cube(3, 2, 2)};
  const Held<PetscH2GP> gp = process.create();
  ok(PetscH2GPSetParameter(gp, PETSC_H2GP_VARIANCE, 0, 0, nullptr));
  set_targets(gp, targets);
  for (const Real nugget : {0.01, 0.2}) {
    process.nugget = {nugget};
    ok(PetscH2GPSetParameter(gp, PETSC_H2GP_NUGGET, 0, 1, &nugget));
    const Reals means = means_of(gp, 3);
    const auto [variance, error] = parameter_of(gp, PETSC_H2GP_VARIANCE);
    const auto height = [&, best = variance[0]](Real factor) {
      process.terms[0].variance = {factor * best};
      return process.log_likelihood();
    };
    const Real beside = std::max(height(0.98), height(1.02));
    EXPECT_GT(height(1), beside);
    EXPECT_GT(error[0], 0);
    EXPECT_LT(largest_difference(means, process.predict(targets).means), 1e-9);
  }
}

TEST(Interface, lengths_that_a_fit_adds_do_not_overrun_room_for_one)
{
  Process process = small_process(100);
  for (PetscInt i = 0; i < 100; ++i) process.sites.points[i][1] *= 1e3;
  const Held<PetscH2GP> gp = process.create();
  Real length = 0;
  EXPECT_EQ(fit(gp), PETSC_H2GP_FIT_CONVERGED);
  EXPECT_TRUE(fails(PetscH2GPGetParameter(gp, PETSC_H2GP_LENGTH, 0, nullptr, &length, nullptr), PETSC_ERR_ARG_SIZ, {"2 lengths"}));
  process.terms[0].lengths = {0.2, 200};
  const Held<PetscH2GP> from_the_truth = process.create();
  EXPECT_EQ(fit(from_the_truth), PETSC_H2GP_FIT_CONVERGED);
  EXPECT_LT(largest_relative_difference(parameter_of(gp, PETSC_H2GP_LENGTH).values, parameter_of(from_the_truth, PETSC_H2GP_LENGTH).values),
            0.01);
}

TEST(Interface, copies_and_marks_are_found_across_processes)
{
  const Process clean = small_process();
  const Sites targets{cube(3, 2, 2)};
  Process soiled = clean;
  for (PetscInt i = 0; i < 6; ++i) {
    soiled.sites.points.add({clean.sites.points[i][0], clean.sites.points[i][1]});
    soiled.values.push_back(i < 5 ? clean.values[i] : -9999);
  }
  const Held<PetscH2GP> gp = soiled.create();
  EXPECT_TRUE(fails(PetscH2GPSolve(gp), PETSC_ERR_ARG_WRONG, {"-9999", "row 35", "-gp_marks skip"}));
  const Options options("-gp_marks skip");
  PetscInt copies = 0, skipped = 0;
  ok(PetscH2GPSetFromOptions(gp));
  ok(PetscH2GPGetRowCounts(gp, &copies, &skipped));
  EXPECT_EQ(copies, 5);
  EXPECT_EQ(skipped, 1);
  set_targets(gp, targets);
  EXPECT_LT(largest_difference(means_of(gp, 3), clean.predict(targets).means), 1e-9);
}

TEST(Interface, inputs_without_effect_get_long_lengths_and_no_standard_error)
{
  constexpr PetscInt dim = 20;
  Process process{.sites = {cube(120, dim)}, .terms = {{MAT_H2_GAUSSIAN, Reals(dim, 1)}}};
  for (PetscInt i = 0; i < 120; ++i) {
    process.sites.points[i][dim - 1] = 7;
    process.values.push_back(std::sin(6 * process.sites.points[i][0]));
  }
  const Held<PetscH2GP> gp = process.create();
  EXPECT_EQ(fit(gp), PETSC_H2GP_FIT_CONVERGED);
  const auto [lengths, errors] = parameter_of(gp, PETSC_H2GP_LENGTH);
  EXPECT_LT(lengths[0], 1);
  EXPECT_LT(errors[0], lengths[0]);
  for (PetscInt axis = 1; axis < dim - 1; ++axis) EXPECT_GT(lengths[axis], 100);
  EXPECT_EQ(errors[dim - 1], INFINITY);
}

TEST(Interface, bad_data_are_named)
{
  const auto failure = [](const std::function<void(Process &)> &spoil) {
    Process process = small_process();
    spoil(process);
    try {
      ok(PetscH2GPSolve(process.create()));
    } catch (const std::exception &error) {
      return std::string(error.what());
    }
    return std::string();
  };
  EXPECT_TRUE(mentions(failure([](Process &p) { p.values[29] = NAN; }), {"value of point 29", "finite"}));
  EXPECT_TRUE(mentions(failure([](Process &p) { p.sites.points[3][1] = INFINITY; }), {"coordinate of point 3"}));
  EXPECT_TRUE(mentions(failure([](Process &p) { p.noise.assign(30, -1); }), {"noise", "negative"}));
  EXPECT_TRUE(mentions(failure([](Process &p) { p.sites.covariates.assign(30, 2); }), {"Covariate 1"}));
  EXPECT_TRUE(mentions(failure([](Process &p) { p.terms[0].lengths = {1, 2, 3}; }), {"3 lengths", "has 2"}));
  EXPECT_TRUE(mentions(failure([](Process &p) { p.terms[0].lengths = {0}; }), {"length", "positive"}));
  EXPECT_TRUE(mentions(failure([](Process &p) { p.terms[0].kernel = MAT_H2_LAPLACE_3D; }), {"laplace_3d", "not a covariance"}));
  EXPECT_TRUE(mentions(failure([](Process &p) { p.terms[0] = {MAT_H2_MATERN, {1}, {1}, {0}}; }), {"smoothness"}));
  EXPECT_TRUE(mentions(failure([](Process &p) { p.terms.resize(5, p.terms[0]); }), {"from 1 to 4 kernels"}));
  EXPECT_TRUE(mentions(failure([](Process &p) {
                         p.geographic = true;
                         p.sites.points[4][1] = 91;
                       }),
                       {"Point 4", "latitude"}));
  EXPECT_TRUE(mentions(failure([](Process &p) {
                         p.trend = PETSC_H2GP_TREND_LINEAR;
                         for (PetscInt i = 0; i < 30; ++i) p.sites.points[i][1] = 3 * p.sites.points[i][0];
                       }),
                       {"no linear trend"}));
  EXPECT_TRUE(mentions(failure([](Process &p) {
                         p.nugget = {0};
                         p.sites.points = p.sites.points.scaled(0);
                       }),
                       {"singular", "nugget"}));
}

TEST(Interface, calls_out_of_order_are_named)
{
  Held<PetscH2GP> empty;
  Real result = 0;
  ok(PetscH2GPCreate(PETSC_COMM_WORLD, empty.out()));
  EXPECT_TRUE(fails(PetscH2GPSolve(empty), PETSC_ERR_ARG_WRONGSTATE, {"PetscH2GPSetData"}));
  EXPECT_TRUE(fails(PetscH2GPGetMeans(small_process().create(), &result), PETSC_ERR_ARG_WRONGSTATE, {"PetscH2GPSetTargets"}));
  EXPECT_TRUE(fails(PetscH2GPSetFixed(empty, PETSC_H2GP_LENGTH, 4, PETSC_TRUE), PETSC_ERR_ARG_OUTOFRANGE, {"from 0 to 3"}));
  EXPECT_TRUE(fails(PetscH2GPSolve(nullptr), PETSC_ERR_ARG_WRONG, {"not a PetscH2GP"}));
  const Options options("-gp_fixed lenght");
  EXPECT_TRUE(fails(PetscH2GPSetFromOptions(empty), PETSC_ERR_ARG_WRONG, {"-gp_fixed", "lenght"}));
}

TEST(Interface, works_on_a_subcommunicator)
{
  const Process process = small_process(500);
  const Sites target{cube(1, 2, 2)};
  on_subcommunicator(mpi_rank() % 2, [&](MPI_Comm comm) {
    const PetscInt share = mpi_rank(comm) == 0 ? 1 : 0;
    const Options options("-gp_kernel exponential -gp_length 0.2 -gp_variance 1 -gp_nugget 0.01 -gp_dense_limit 0");
    Held<PetscH2GP> gp;
    Real mean = 0;
    ok(PetscH2GPCreate(comm, gp.out()));
    ok(PetscH2GPSetFromOptions(gp));
    ok(PetscH2GPSetData(gp, 500 * share, 2, process.sites.points[0], process.values.data(), nullptr, 0, nullptr));
    ok(PetscH2GPSetTargets(gp, share, target.points[0], nullptr));
    ok(PetscH2GPGetMeans(gp, &mean));
    EXPECT_NEAR(sum_over(comm, mean), process.predict(target).means[0], 1e-6);
  });
}

} // namespace
