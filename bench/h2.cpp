#include "callback.hpp"
#include "measure.hpp"
#include "model/model_problem.hpp"

namespace {

constexpr const char *help = R"(Measures MATH2 and PCH2MG on one problem.

  -random_b    solve for a random b, in place of b = A x for a random x
  -sum         only build and apply Laplace's kernel once, with no nugget, as a fast multipole method would
  -logdet      also estimate the log-determinant
  -callback    take the entries from a vectorized block callback in place of the named kernel
  -products    also time one product and one cycle, and view the preconditioner
  -columns K   also solve K right-hand sides at once with KSPH2CG
  -counts      print the flops, messages and memory of the busiest process and of the mean one

)";

// What this process has done so far, from PETSc's logging.
struct Counts {
  double flops = 0;
  double messages = 0;
  double bytes = 0;
  double reductions = 0;

  static Counts now() { return {petsc_TotalFlops, petsc_send_ct + petsc_isend_ct, petsc_send_len + petsc_isend_len, petsc_allreduce_ct}; }

  void add_since(const Counts &start)
  {
    const Counts end = now();
    flops += end.flops - start.flops;
    messages += end.messages - start.messages;
    bytes += end.bytes - start.bytes;
    reductions += end.reductions - start.reductions;
  }
};

PetscErrorCode print_spread(const std::string &key, double local)
{
  double largest = 0;
  double sum = 0;
  PetscMPIInt processes = 1;

  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Comm_size(PETSC_COMM_WORLD, &processes));
  PetscCallMPI(MPI_Allreduce(&local, &largest, 1, MPI_DOUBLE, MPI_MAX, PETSC_COMM_WORLD));
  PetscCallMPI(MPI_Allreduce(&local, &sum, 1, MPI_DOUBLE, MPI_SUM, PETSC_COMM_WORLD));
  PetscCall(driver::print("largest " + key, largest));
  PetscCall(driver::print("mean " + key, sum / processes));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode print_spread(const std::string &phase, const Counts &counts, double divisor)
{
  PetscFunctionBeginUser;
  PetscCall(print_spread(phase + " flops", counts.flops / divisor));
  PetscCall(print_spread(phase + " messages", counts.messages / divisor));
  PetscCall(print_spread(phase + " bytes", counts.bytes / divisor));
  PetscCall(print_spread(phase + " reductions", counts.reductions / divisor));
  PetscFunctionReturn(PETSC_SUCCESS);
}

class H2Solver : public bench::Solver {
public:
  PetscErrorCode build(const bench::Problem &problem) override
  {
    const Counts start = Counts::now();
    const std::vector<double> points = problem.points.interleaved(problem.dim);
    const PetscInt n = problem.local_size();
    Vec d = nullptr;

    PetscFunctionBeginUser;
    problem_ = &problem;
    PetscCall(MatCreateH2(PETSC_COMM_WORLD, n, n, problem.size, problem.size, problem.dim, points.data(), points.data(),
                          problem.kernel.type, problem.kernel.length, &A_));
    if (bench::flag("-callback")) {
      PetscCall(bench::require_one_process("-callback"));
      callback_ = {problem.kernel, &problem.points, &problem.points, {}};
      PetscCall(MatH2SetKernel(A_, bench::Callback::fill, &callback_));
    }
    if (!problem.d.empty()) PetscCall(VecCreateMPIWithArray(PETSC_COMM_WORLD, 1, n, problem.size, problem.d.data(), &d));
    PetscCall(MatH2SetNugget(A_, problem.c, d));
    PetscCall(VecDestroy(&d));
    if (!problem.is_sum) PetscCall(MatSetOption(A_, MAT_SPD, PETSC_TRUE));
    PetscCall(MatSetFromOptions(A_));
    PetscCall(MatAssemblyBegin(A_, MAT_FINAL_ASSEMBLY));
    PetscCall(MatAssemblyEnd(A_, MAT_FINAL_ASSEMBLY));
    preparation_.add_since(start);
    PetscFunctionReturn(PETSC_SUCCESS);
  }

  PetscErrorCode multiply(Vec x, Vec y) override { return MatMult(A_, x, y); }

  PetscErrorCode set_up() override
  {
    const Counts start = Counts::now();

    PetscFunctionBeginUser;
    PetscCall(driver::create_solver(A_, &ksp_));
    PetscCall(KSPSetUp(ksp_));
    preparation_.add_since(start);
    PetscFunctionReturn(PETSC_SUCCESS);
  }

  PetscErrorCode solve(Vec b, Vec x) override
  {
    const Counts start = Counts::now();

    PetscFunctionBeginUser;
    PetscCall(bench::solve_iteratively(ksp_, b, x));
    solution_.add_since(start);
    PetscFunctionReturn(PETSC_SUCCESS);
  }

  PetscErrorCode report(Vec b, Vec x) override
  {
    Vec product = nullptr;
    double residual = 0;

    PetscFunctionBeginUser;
    PetscCall(VecDuplicate(b, &product));
    PetscCall(MatMult(A_, x, product));
    PetscCall(bench::relative_difference(product, b, &residual));
    PetscCall(VecDestroy(&product));
    PetscCall(driver::print("true residual", residual, 3));
    PetscFunctionReturn(PETSC_SUCCESS);
  }

  PetscErrorCode print_log_determinant()
  {
    PC pc = nullptr;
    PetscReal value = 0;
    PetscReal error = 0;

    PetscFunctionBeginUser;
    PetscCall(KSPGetPC(ksp_, &pc));
    PetscCall(PCH2MGEstimateLogDeterminant(pc, &value, &error));
    PetscCall(driver::print("log determinant", value, 12));
    PetscCall(driver::print("log determinant error", error, 3));
    PetscFunctionReturn(PETSC_SUCCESS);
  }

  PetscErrorCode print_storage()
  {
    MatInfo info{};
    MatH2StorageType storage = MAT_H2_STORAGE_AUTO;

    PetscFunctionBeginUser;
    PetscCall(MatGetInfo(A_, MAT_GLOBAL_SUM, &info));
    PetscCall(driver::print("matrix bytes", info.memory));
    PetscCall(MatH2GetStorage(A_, &storage));
    PetscCall(driver::print("stored", storage == MAT_H2_STORAGE_STORED ? 1 : 0));
    PetscFunctionReturn(PETSC_SUCCESS);
  }

  // `idle_bytes` is the process's memory before it held any of the problem.
  PetscErrorCode print_counts(double idle_bytes)
  {
    PetscInt iterations = 0;

    PetscFunctionBeginUser;
    PetscCall(KSPGetIterationNumber(ksp_, &iterations));
    PetscCall(print_spread("memory", driver::peak_memory() - idle_bytes));
    PetscCall(print_spread("setup", preparation_, 1));
    PetscCall(print_spread("iteration", solution_, static_cast<double>(PetscMax(iterations, 1))));
    PetscFunctionReturn(PETSC_SUCCESS);
  }

  PetscErrorCode time_cycle()
  {
    PC pc = nullptr;
    Vec r = nullptr;
    Vec z = nullptr;

    PetscFunctionBeginUser;
    PetscCall(KSPGetPC(ksp_, &pc));
    PetscCall(MatCreateVecs(A_, &z, &r));
    PetscCall(driver::fill_normal(r, 1));
    PetscCall(bench::print_best_time("cycle seconds", [&] { return PCApply(pc, r, z); }));
    PetscCall(PCView(pc, PETSC_VIEWER_STDOUT_WORLD));
    PetscCall(VecDestroy(&z));
    PetscCall(VecDestroy(&r));
    PetscFunctionReturn(PETSC_SUCCESS);
  }

  // Reuses the preconditioner. Prints the time, and the exact residual of the last column.
  PetscErrorCode solve_block(PetscInt columns)
  {
    Mat X = nullptr;
    Mat B = nullptr;
    Vec x = nullptr;
    Vec b = nullptr;
    bool converged = false;
    double residual = 0;

    PetscFunctionBeginUser;
    PetscCall(MatCreateDense(PETSC_COMM_WORLD, problem_->local_size(), PETSC_DECIDE, problem_->size, columns, nullptr, &X));
    for (PetscInt j = 0; j < columns; j++) {
      PetscCall(MatDenseGetColumnVecWrite(X, j, &x));
      PetscCall(driver::fill_normal(x, j));
      PetscCall(MatDenseRestoreColumnVecWrite(X, j, &x));
    }
    PetscCall(MatAssemblyBegin(X, MAT_FINAL_ASSEMBLY));
    PetscCall(MatAssemblyEnd(X, MAT_FINAL_ASSEMBLY));
    PetscCall(MatMatMult(A_, X, MAT_INITIAL_MATRIX, PETSC_DEFAULT, &B));
    PetscCall(KSPSetType(ksp_, KSPH2CG));

    driver::Stopwatch stopwatch;
    PetscCall(KSPMatSolve(ksp_, B, X));
    PetscCall(driver::print("block seconds", stopwatch.lap()));
    PetscCall(driver::check_converged(ksp_, &converged));

    PetscCall(MatDenseGetColumnVecRead(B, columns - 1, &b));
    PetscCall(MatDenseGetColumnVecRead(X, columns - 1, &x));
    PetscCall(problem_->sampled_residual(b, x, &residual));
    PetscCall(MatDenseRestoreColumnVecRead(X, columns - 1, &x));
    PetscCall(MatDenseRestoreColumnVecRead(B, columns - 1, &b));
    PetscCall(driver::print("block exact residual", residual, 3));
    PetscCall(MatDestroy(&B));
    PetscCall(MatDestroy(&X));
    PetscFunctionReturn(PETSC_SUCCESS);
  }

  PetscErrorCode destroy()
  {
    PetscFunctionBeginUser;
    PetscCall(KSPDestroy(&ksp_));
    PetscCall(MatDestroy(&A_));
    PetscFunctionReturn(PETSC_SUCCESS);
  }

private:
  const bench::Problem *problem_ = nullptr;
  bench::Callback callback_;
  Mat A_ = nullptr;
  KSP ksp_ = nullptr;
  Counts preparation_;
  Counts solution_;
};

PetscErrorCode run_benchmark()
{
  const double idle_bytes = driver::peak_memory();
  bench::Problem problem;
  H2Solver solver;
  PetscInt columns = 0;

  PetscFunctionBeginUser;
  PetscCall(PetscOptionsGetInt(nullptr, nullptr, "-columns", &columns, nullptr));
  PetscCall(problem.set_from_options());
  PetscCall(bench::measure(problem, solver));
  PetscCall(solver.print_storage());
  if (bench::flag("-counts")) PetscCall(solver.print_counts(idle_bytes));
  if (bench::flag("-logdet")) PetscCall(solver.print_log_determinant());
  if (bench::flag("-products")) PetscCall(solver.time_cycle());
  if (columns > 0) PetscCall(solver.solve_block(columns));
  PetscCall(solver.destroy());
  PetscFunctionReturn(PETSC_SUCCESS);
}

} // namespace

int main(int argc, char **argv)
{
  return driver::run(argc, argv, help, run_benchmark);
}
