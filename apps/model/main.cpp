#include "common/command_line.hpp"
#include "model/model_problem.hpp"

#include <array>
#include <cmath>

namespace {

constexpr const char *help =
    R"(Solves the model problems of the H2-MG paper: a kernel plus c I on a grid in the unit square, with b = A x for a random x.

  ex2 -kernel exponential -sigma 0.1 -c 1e-3 -n 100000
  ex2 -ksp_type richardson -pc_h2mg_smoother cg -uniform -stop_on_error -error_history history.csv    (the published cycle)

)";

struct Options {
  PetscBool random_rhs = PETSC_FALSE;
  PetscBool uniform = PETSC_FALSE;
  PetscBool stop_on_error = PETSC_FALSE;
  PetscInt seed = 0;
  std::array<char, PETSC_MAX_PATH_LEN> history{};

  [[nodiscard]] bool has_history() const { return history[0] != '\0'; }
};

PetscErrorCode read_options(Options &options)
{
  PetscFunctionBeginUser;
  PetscOptionsBegin(PETSC_COMM_WORLD, nullptr, "Experiment", nullptr);
  PetscCall(
      PetscOptionsBool("-random_rhs", "A random b in place of A x, which is harder", nullptr, PETSC_FALSE, &options.random_rhs, nullptr));
  PetscCall(PetscOptionsBool("-uniform", "The random vector is uniform on (0, 1], as the paper's authors take it, and not normal", nullptr,
                             PETSC_FALSE, &options.uniform, nullptr));
  PetscCall(PetscOptionsInt("-seed", "Chooses the random vector", nullptr, 0, &options.seed, nullptr));
  PetscCall(PetscOptionsBool("-stop_on_error", "Stop as the paper does, once |e|_A < rtol |b|", nullptr, PETSC_FALSE,
                             &options.stop_on_error, nullptr));
  PetscCall(PetscOptionsString("-error_history", "CSV file for the residual and error by fine step and by second", nullptr, "",
                               options.history.data(), options.history.size(), nullptr));
  PetscOptionsEnd();
  PetscCheck(!options.random_rhs || !(options.stop_on_error || options.has_history()), PETSC_COMM_WORLD, PETSC_ERR_ARG_INCOMP,
             "-stop_on_error and -error_history need the true solution, which is unknown with -random_rhs");
  PetscFunctionReturn(PETSC_SUCCESS);
}

// Follows |e|_A / |b| through a solve. That takes a product an iteration, whose time is not counted as the solver's.
class ErrorMonitor {
public:
  // `history` may be null. With `stop`, the error replaces the residual in the test of convergence.
  PetscErrorCode attach(KSP ksp, Vec solution, Vec b, FILE *history, bool stop)
  {
    PetscFunctionBeginUser;
    solution_ = solution;
    history_ = history;
    PetscCall(VecNorm(b, NORM_2, &b_norm_));
    PetscCall(VecDuplicateVecs(b, 2, &work_));
    PetscCall(count_fine_steps(ksp));
    PetscCall(KSPMonitorSet(ksp, monitor, this, nullptr));
    if (stop) PetscCall(KSPSetConvergenceTest(ksp, test, this, nullptr));
    if (history_ != nullptr) PetscCall(PetscFPrintf(PETSC_COMM_WORLD, history_, "iteration,fine steps,seconds,residual,error\n"));
    start_ = MPI_Wtime();
    PetscFunctionReturn(PETSC_SUCCESS);
  }

  PetscErrorCode release() { return VecDestroyVecs(2, &work_); }

  [[nodiscard]] double own_seconds() const { return own_seconds_; }
  [[nodiscard]] PetscReal error() const { return error_; }

private:
  // A published cycle smooths n_f times before the coarse correction and n_f times after it. Any other iteration is one step.
  PetscErrorCode count_fine_steps(KSP ksp)
  {
    PC pc = nullptr;
    PetscBool is_h2mg = PETSC_FALSE;
    PCH2MGSmootherType smoother = PC_H2MG_SMOOTHER_COMPLEMENT;
    PetscInt fine = 0;
    PetscInt coarse = 0;

    PetscFunctionBeginUser;
    PetscCall(KSPGetPC(ksp, &pc));
    PetscCall(PetscObjectTypeCompare((PetscObject)pc, PCH2MG, &is_h2mg));
    if (is_h2mg) PetscCall(PCH2MGGetSmootherType(pc, &smoother));
    if (smoother == PC_H2MG_SMOOTHER_CG) {
      PetscCall(PCH2MGGetSteps(pc, &fine, &coarse));
      fine_steps_ = 2 * fine;
    }
    PetscFunctionReturn(PETSC_SUCCESS);
  }

  PetscErrorCode measure(KSP ksp)
  {
    Mat A = nullptr;
    PetscReal energy = 0;

    PetscFunctionBeginUser;
    PetscCall(KSPGetOperators(ksp, &A, nullptr));
    PetscCall(KSPBuildSolution(ksp, work_[0], nullptr));
    PetscCall(VecAXPY(work_[0], -1, solution_));
    PetscCall(MatMult(A, work_[0], work_[1]));
    PetscCall(VecDotRealPart(work_[1], work_[0], &energy));
    error_ = std::sqrt(energy) / b_norm_; // not a number if A has lost its definiteness
    PetscFunctionReturn(PETSC_SUCCESS);
  }

  static PetscErrorCode monitor(KSP ksp, PetscInt iteration, PetscReal residual, void *context)
  {
    auto &self = *static_cast<ErrorMonitor *>(context);
    const double entered = MPI_Wtime();

    PetscFunctionBeginUser;
    PetscCall(self.measure(ksp));
    if (self.history_ != nullptr)
      PetscCall(PetscFPrintf(PETSC_COMM_WORLD, self.history_, "%" PetscInt_FMT ",%" PetscInt_FMT ",%.6f,%.6e,%.6e\n", iteration,
                             iteration * self.fine_steps_, entered - self.start_ - self.own_seconds_, double{residual / self.b_norm_},
                             double{self.error_}));
    self.measured_ = iteration;
    self.own_seconds_ += MPI_Wtime() - entered;
    PetscFunctionReturn(PETSC_SUCCESS);
  }

  static PetscErrorCode test(KSP ksp, PetscInt iteration, PetscReal residual, KSPConvergedReason *reason, void *context)
  {
    auto &self = *static_cast<ErrorMonitor *>(context);
    const double entered = MPI_Wtime();
    PetscReal rtol = 0;

    PetscFunctionBeginUser;
    if (self.measured_ != iteration) PetscCall(self.measure(ksp)); // some methods test before they call the monitors
    PetscCall(KSPGetTolerances(ksp, &rtol, nullptr, nullptr, nullptr));
    if (!std::isfinite(residual) || !std::isfinite(self.error_)) *reason = KSP_DIVERGED_NANORINF;
    else *reason = self.error_ < rtol ? KSP_CONVERGED_RTOL : KSP_CONVERGED_ITERATING;
    self.own_seconds_ += MPI_Wtime() - entered;
    PetscFunctionReturn(PETSC_SUCCESS);
  }

  Vec solution_ = nullptr;
  Vec *work_ = nullptr;
  FILE *history_ = nullptr;
  PetscInt fine_steps_ = 1;
  PetscInt measured_ = -1;
  PetscReal b_norm_ = 0;
  PetscReal error_ = 0;
  double start_ = 0;
  double own_seconds_ = 0;
};

PetscErrorCode build_matrix(const driver::ModelProblem &problem, Mat *A)
{
  PetscInt begin = 0;
  PetscInt end = 0;
  MatInfo info{};

  PetscFunctionBeginUser;
  PetscCall(driver::split_rows(problem.size, &begin, &end));
  const std::vector<PetscReal> points = problem.points(begin, end);
  PetscCall(driver::print("points", problem.size));

  driver::Stopwatch stopwatch;
  PetscCall(MatCreateH2(PETSC_COMM_WORLD, end - begin, end - begin, problem.size, problem.size, problem.dim, points.data(), points.data(),
                        problem.kernel, problem.length(), A));
  PetscCall(MatH2SetNugget(*A, problem.c, nullptr));
  PetscCall(MatSetFromOptions(*A));
  PetscCall(MatAssemblyBegin(*A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*A, MAT_FINAL_ASSEMBLY));
  PetscCall(driver::print("build seconds", stopwatch.lap(), 4));
  PetscCall(MatGetInfo(*A, MAT_GLOBAL_SUM, &info));
  PetscCall(driver::print("matrix megabytes", info.memory / 1e6, 4));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode print_footprint(KSP ksp)
{
  PC pc = nullptr;
  PetscBool is_h2mg = PETSC_FALSE;
  PetscInt levels = 0;
  double bytes = driver::peak_memory();

  PetscFunctionBeginUser;
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PetscObjectTypeCompare((PetscObject)pc, PCH2MG, &is_h2mg));
  if (is_h2mg) {
    PetscCall(PCH2MGGetLevels(pc, &levels));
    PetscCall(driver::print("levels", levels));
  }
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &bytes, 1, MPI_DOUBLE, MPI_SUM, PETSC_COMM_WORLD));
  if (bytes > 0) PetscCall(driver::print("peak megabytes", bytes / 1e6, 4));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode solve(const Options &options, FILE *history, Mat A, Vec solution, Vec b)
{
  KSP ksp = nullptr;
  Vec x = nullptr;
  ErrorMonitor monitor;
  bool converged = false;
  const bool monitored = options.stop_on_error || options.has_history();

  PetscFunctionBeginUser;
  PetscCall(VecDuplicate(b, &x));
  PetscCall(driver::create_solver(A, &ksp));
  driver::Stopwatch stopwatch;
  PetscCall(KSPSetUp(ksp));
  PetscCall(driver::print("setup seconds", stopwatch.lap(), 4));

  if (monitored) PetscCall(monitor.attach(ksp, solution, b, history, options.stop_on_error));
  stopwatch.lap();
  PetscCall(KSPSolve(ksp, b, x));
  PetscCall(driver::print("solve seconds", stopwatch.lap() - monitor.own_seconds(), 4));
  PetscCall(driver::report_solve(ksp, b, x, &converged));
  if (converged) PetscCall(print_footprint(ksp));
  if (monitored) {
    PetscCall(driver::print("energy error", monitor.error(), 3));
    PetscCall(monitor.release());
  }
  PetscCall(KSPDestroy(&ksp));
  PetscCall(VecDestroy(&x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode run_experiment()
{
  driver::ModelProblem problem;
  Options options;
  FILE *history = nullptr;
  Mat A = nullptr;
  Vec solution = nullptr;
  Vec b = nullptr;
  PetscReal product_error = 0;

  PetscFunctionBeginUser;
  PetscCall(driver::require_values(driver::Value::word, {"-kernel", "-error_history"}));
  PetscCall(driver::require_values(driver::Value::real, {"-sigma", "-c"}));
  PetscCall(driver::require_values(driver::Value::integer, {"-n", "-dim", "-seed", "-clusters"}));
  PetscCall(driver::require_values(driver::Value::flag, {"-random_points", "-random_rhs", "-uniform", "-stop_on_error"}));
  PetscCall(problem.set_from_options());
  PetscCall(read_options(options));
  PetscCall(driver::UnreadOptions::name_before_work());
  if (options.has_history()) PetscCall(PetscFOpen(PETSC_COMM_WORLD, options.history.data(), "w", &history));
  PetscCall(build_matrix(problem, &A));

  PetscCall(MatCreateVecs(A, &solution, &b));
  PetscCall(options.uniform ? driver::fill_uniform(solution, options.seed) : driver::fill_normal(solution, options.seed));
  PetscCall(MatMult(A, solution, b));
  PetscCall(MatH2EstimateResidual(A, b, solution, &product_error));
  PetscCall(driver::print("product error", product_error, 3));
  if (options.random_rhs) PetscCall(VecCopy(solution, b));
  PetscCall(solve(options, history, A, solution, b));

  if (options.has_history()) PetscCall(PetscFClose(PETSC_COMM_WORLD, history));
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&solution));
  PetscCall(MatDestroy(&A));
  PetscCall(driver::UnreadOptions::name_after_work());
  PetscFunctionReturn(PETSC_SUCCESS);
}

} // namespace

int main(int argc, char **argv)
{
  return driver::run(argc, argv, help, run_experiment);
}
