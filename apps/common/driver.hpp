// What the programs share: solver defaults, `key: value` output, the residual report and exit codes.
#pragma once

#include <petsch2.h>

#include <concepts>
#include <functional>
#include <string>

#if PETSC_VERSION_LT(3, 19, 0) && !defined(PETSC_SUCCESS)
  #define PETSC_SUCCESS 0
#endif

namespace driver {

// The exit codes of a run that refused its input or ran out of memory, and of one whose solve did not converge. Any other error exits
// with PETSc's code for it.
inline constexpr int exit_refused = 1;
inline constexpr int exit_diverged = 2;

// The code that the run has earned so far.
int &exit_code();

// Prints the line `key: value` on the first process of PETSC_COMM_WORLD.
PetscErrorCode print(const std::string &key, const std::string &value);
PetscErrorCode print(const std::string &key, double value, int digits = 6);

template <std::integral Integer>
PetscErrorCode print(const std::string &key, Integer value)
{
  return print(key, std::to_string(value));
}

// Prints the line `warning: text` to the first process's standard error.
PetscErrorCode warn(const std::string &text);

// Wall-clock time between barriers on PETSC_COMM_WORLD. Collective.
class Stopwatch {
public:
  Stopwatch();
  // The seconds since construction or since the last lap.
  double lap();

private:
  double start_;
};

// The most memory that this process has held so far, in bytes, or 0 where the system does not tell.
double peak_memory();

// Creates a solver for the assembled A: CG if A is known to be SPD and GMRES otherwise, with PCH2MG, stopping on an
// unpreconditioned residual of 1e-9. Options override each of these. Collective.
PetscErrorCode create_solver(Mat A, KSP *ksp);

// Tells whether the set-up, and each column of the solves since the last call, succeeded. If not, it prints the reason and
// PCH2MG's failure message to standard error, and the program will exit with `exit_diverged`. Collective.
PetscErrorCode check_converged(KSP ksp, bool *converged);

// Prints `iterations`, `relative residual` (recomputed with MatMult) and `exact residual`, and warns if the solve went
// past the accuracy of the matrix. Includes check_converged; `converged` may be null. Collective.
PetscErrorCode report_solve(KSP ksp, Vec b, Vec x, bool *converged = nullptr);

// The programs' error handler: PETSc's traceback, except that a want of memory is left for run() to report in one line.
PetscErrorCode report_error(MPI_Comm comm, int line, const char *function, const char *file, PetscErrorCode code, PetscErrorType type,
                            const char *message, void *context);

// The whole of main: starts PETSc, registers the types, calls `body` and gives the exit code. A Refusal is printed once. Any other
// exception that leaves `body` becomes a PETSc error with its text.
int run(int argc, char **argv, const char *help, const std::function<PetscErrorCode()> &body);

} // namespace driver
