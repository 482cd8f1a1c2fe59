#include "measure.hpp"

#include "model/model_problem.hpp"

#include <algorithm>
#include <limits>
#include <stdexcept>

namespace bench {

namespace {

PetscErrorCode print_peak_memory()
{
  double bytes = driver::peak_memory();

  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &bytes, 1, MPI_DOUBLE, MPI_SUM, PETSC_COMM_WORLD));
  PetscCall(driver::print("peak megabytes", bytes / 1e6));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode measure_solve(const Problem &problem, Solver &solver, Vec b, Vec x)
{
  double error = 0;

  PetscFunctionBeginUser;
  if (flag("-random_b")) PetscCall(driver::fill_normal(b, 1));
  PetscCall(VecZeroEntries(x));

  driver::Stopwatch stopwatch;
  PetscCall(solver.set_up());
  PetscCall(driver::print("setup seconds", stopwatch.lap()));
  PetscCall(solver.solve(b, x));
  PetscCall(driver::print("solve seconds", stopwatch.lap()));

  PetscCall(print_peak_memory());
  PetscCall(problem.sampled_residual(b, x, &error));
  PetscCall(driver::print("exact residual", error, 3));
  PetscCall(solver.report(b, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

} // namespace

PetscErrorCode measure(const Problem &problem, Solver &solver)
{
  Vec x = nullptr;
  Vec b = nullptr;
  double error = 0;

  PetscFunctionBeginUser;
  PetscCall(driver::print("points", problem.size));
  PetscCall(VecCreateMPI(PETSC_COMM_WORLD, problem.local_size(), problem.size, &x));
  PetscCall(VecDuplicate(x, &b));
  PetscCall(driver::fill_normal(x, 0));

  driver::Stopwatch stopwatch;
  PetscCall(solver.build(problem));
  PetscCall(driver::print("build seconds", stopwatch.lap()));

  PetscCall(solver.multiply(x, b));
  if (problem.is_sum) PetscCall(driver::print("apply seconds", stopwatch.lap()));
  PetscCall(problem.sampled_residual(b, x, &error));
  PetscCall(driver::print("product error", error, 3));
  if (flag("-products")) PetscCall(print_best_time("product seconds", [&] { return solver.multiply(x, b); }));
  PetscCall(problem.is_sum ? print_peak_memory() : measure_solve(problem, solver, b, x));
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode print_best_time(const std::string &key, const std::function<PetscErrorCode()> &call, int calls)
{
  double best = std::numeric_limits<double>::infinity();
  driver::Stopwatch stopwatch;

  PetscFunctionBeginUser;
  for (int k = 0; k < calls; k++) {
    PetscCall(call());
    best = std::min(best, stopwatch.lap());
  }
  PetscCall(driver::print(key, best));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode solve_iteratively(KSP ksp, Vec b, Vec x)
{
  PetscInt iterations = 0;
  bool converged = false;

  PetscFunctionBeginUser;
  PetscCall(KSPSolve(ksp, b, x));
  PetscCall(driver::check_converged(ksp, &converged));
  PetscCall(KSPGetIterationNumber(ksp, &iterations));
  PetscCall(driver::print("iterations", iterations));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode relative_difference(Vec y, Vec exact, double *relative)
{
  double norm = 0;

  PetscFunctionBeginUser;
  PetscCall(VecAXPY(y, -1, exact));
  PetscCall(VecNorm(y, NORM_2, relative));
  PetscCall(VecNorm(exact, NORM_2, &norm));
  *relative /= norm;
  PetscFunctionReturn(PETSC_SUCCESS);
}

bool flag(const char *name)
{
  PetscBool on = PETSC_FALSE;
  if (PetscOptionsGetBool(nullptr, nullptr, name, &on, nullptr) != PETSC_SUCCESS)
    throw std::invalid_argument(std::string(name) + " takes true, false or no value");
  return on == PETSC_TRUE;
}

PetscErrorCode require_one_process(const char *what)
{
  PetscMPIInt processes = 1;

  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Comm_size(PETSC_COMM_WORLD, &processes));
  PetscCheck(processes == 1, PETSC_COMM_WORLD, PETSC_ERR_WRONG_MPI_SIZE, "%s runs on one process only", what);
  PetscFunctionReturn(PETSC_SUCCESS);
}

} // namespace bench
