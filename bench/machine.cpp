#include "measure.hpp"

#include <petscblaslapack.h>

namespace {

constexpr const char *help = "Measures DGEMM and a streaming read, on all processes at once.\n\n";

// Enough to outlast a slow spell of a shared machine: a rate that reads low would flatter every ratio to it.
constexpr int calls = 50;

PetscErrorCode time_dgemm(int processes)
{
  const PetscBLASInt n = 1536;
  const double one = 1;
  const std::vector<double> a(static_cast<size_t>(n) * n, 0.5);
  const std::vector<double> b(a.size(), 0.25);
  std::vector<double> c(a.size());
  const auto multiply = [&] {
    BLASgemm_("N", "N", &n, &n, &n, &one, a.data(), &n, b.data(), &n, &one, c.data(), &n);
    return PETSC_SUCCESS;
  };

  PetscFunctionBeginUser;
  PetscCall(driver::print("dgemm flops", 2.0 * n * n * n * processes));
  PetscCall(bench::print_best_time("dgemm seconds", multiply, calls));
  PetscFunctionReturn(PETSC_SUCCESS);
}

// A dot product of two vectors that are far larger than any cache.
PetscErrorCode time_stream(int processes)
{
  const PetscBLASInt n = 50'000'000;
  const PetscBLASInt stride = 1;
  const std::vector<double> x(n, 1);
  const std::vector<double> y(n, 1);
  const auto read = [&] { return BLASdot_(&n, x.data(), &stride, y.data(), &stride) == n ? PETSC_SUCCESS : PETSC_ERR_LIB; };

  PetscFunctionBeginUser;
  PetscCall(driver::print("stream bytes", 2.0 * n * sizeof(double) * processes));
  PetscCall(bench::print_best_time("stream seconds", read, calls));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode run_benchmark()
{
  PetscMPIInt processes = 1;

  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Comm_size(PETSC_COMM_WORLD, &processes));
  PetscCall(time_dgemm(processes));
  PetscCall(time_stream(processes));
  PetscFunctionReturn(PETSC_SUCCESS);
}

} // namespace

int main(int argc, char **argv)
{
  return driver::run(argc, argv, help, run_benchmark);
}
