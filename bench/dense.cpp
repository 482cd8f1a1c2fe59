#include "measure.hpp"

#include <petscblaslapack.h>

#include <cmath>
#include <memory>

namespace {

constexpr const char *help = "Measures LAPACK's Cholesky factorization on one problem.\n\n";

// Only the lower triangle is touched, so only its pages count as memory.
class DenseSolver : public bench::Solver {
public:
  PetscErrorCode build(const bench::Problem &problem) override
  {
    const size_t n = problem.points.size();

    PetscFunctionBeginUser;
    PetscCall(PetscBLASIntCast(problem.size, &n_));
    entries_ = std::make_unique_for_overwrite<double[]>(n * n);
    for (size_t j = 0; j < n; j++) {
      problem.kernel.evaluate(problem.points, j, n - j, problem.points[j], &entries_[j * n + j]);
      entries_[j * n + j] += problem.diagonal_term(j);
    }
    PetscFunctionReturn(PETSC_SUCCESS);
  }

  PetscErrorCode multiply(Vec x, Vec y) override
  {
    const size_t n = n_;
    const double *in = nullptr;
    double *out = nullptr;

    PetscFunctionBeginUser;
    PetscCall(VecZeroEntries(y));
    PetscCall(VecGetArrayRead(x, &in));
    PetscCall(VecGetArray(y, &out));
    for (size_t j = 0; j < n; j++) {
      const double *column = &entries_[j * n];
      double sum = column[j] * in[j];
      for (size_t i = j + 1; i < n; i++) {
        out[i] += column[i] * in[j];
        sum += column[i] * in[i];
      }
      out[j] += sum;
    }
    PetscCall(VecRestoreArray(y, &out));
    PetscCall(VecRestoreArrayRead(x, &in));
    PetscFunctionReturn(PETSC_SUCCESS);
  }

  PetscErrorCode set_up() override
  {
    PetscBLASInt info = 0;

    PetscFunctionBeginUser;
    LAPACKpotrf_("L", &n_, entries_.get(), &n_, &info);
    PetscCheck(info == 0, PETSC_COMM_SELF, PETSC_ERR_MAT_CH_ZRPVT, "The matrix is not positive definite");
    PetscFunctionReturn(PETSC_SUCCESS);
  }

  PetscErrorCode solve(Vec b, Vec x) override
  {
    const PetscBLASInt one = 1;
    PetscBLASInt info = 0;
    double *values = nullptr;

    PetscFunctionBeginUser;
    PetscCall(VecCopy(b, x));
    PetscCall(VecGetArray(x, &values));
    LAPACKpotrs_("L", &n_, &one, entries_.get(), &n_, values, &n_, &info);
    PetscCheck(info == 0, PETSC_COMM_SELF, PETSC_ERR_LIB, "potrs refused its argument %d", static_cast<int>(-info));
    PetscCall(VecRestoreArray(x, &values));
    PetscFunctionReturn(PETSC_SUCCESS);
  }

  PetscErrorCode report(Vec, Vec) override
  {
    const size_t n = n_;
    double sum = 0;
    for (size_t j = 0; j < n; j++) sum += std::log(entries_[j * n + j]);
    return driver::print("log determinant", 2 * sum, 12);
  }

private:
  PetscBLASInt n_ = 0;
  std::unique_ptr<double[]> entries_;
};

PetscErrorCode run_benchmark()
{
  bench::Problem problem;
  DenseSolver solver;

  PetscFunctionBeginUser;
  PetscCall(bench::require_one_process("Dense Cholesky"));
  PetscCall(problem.set_from_options());
  PetscCall(bench::measure(problem, solver));
  PetscFunctionReturn(PETSC_SUCCESS);
}

} // namespace

int main(int argc, char **argv)
{
  return driver::run(argc, argv, help, run_benchmark);
}
