#include "driver.hpp"

#include "command_line.hpp"
#include "handles.hpp"

#include <algorithm>
#include <array>
#include <csignal>
#include <cstdio>
#include <exception>
#include <fstream>
#include <map>

namespace driver {
namespace {

// A sampled residual is good to a factor of about 2, so a gap of 10 is not noise.
constexpr double residual_gap = 100;

// By solver, the first failure since it was last checked. KSPMatSolve() keeps only the reason of its last column or batch.
std::map<PetscObjectId, KSPConvergedReason> &failures()
{
  static std::map<PetscObjectId, KSPConvergedReason> reasons;
  return reasons;
}

PetscErrorCode note_failure(KSP ksp, void * /* context */)
{
  PetscObjectId id = 0;
  KSPConvergedReason reason = KSP_CONVERGED_ITERATING;

  PetscFunctionBeginUser;
  PetscCall(PetscObjectGetId((PetscObject)ksp, &id));
  PetscCall(KSPGetConvergedReason(ksp, &reason));
  if (reason < 0) failures().try_emplace(id, reason);
  PetscFunctionReturn(PETSC_SUCCESS);
}

double time_after_barrier()
{
  MPI_Barrier(PETSC_COMM_WORLD);
  return MPI_Wtime();
}

// For GMRES and its relatives this norm also selects preconditioning on the right.
PetscErrorCode prefer_unpreconditioned_norm(KSP ksp)
{
  PetscBool supported = PETSC_FALSE;
  PetscBool norm_given = PETSC_FALSE;
  PetscBool side_given = PETSC_FALSE;

  PetscFunctionBeginUser;
  PetscCall(PetscObjectTypeCompareAny((PetscObject)ksp, &supported, KSPCG, KSPH2CG, KSPFCG, KSPPIPECG, KSPCR, KSPRICHARDSON, KSPGMRES,
                                      KSPLGMRES, KSPBCGS, KSPBICG, ""));
  PetscCall(PetscOptionsHasName(nullptr, nullptr, "-ksp_norm_type", &norm_given));
  PetscCall(PetscOptionsHasName(nullptr, nullptr, "-ksp_pc_side", &side_given));
  if (supported && !norm_given && !side_given) PetscCall(KSPSetNormType(ksp, KSP_NORM_UNPRECONDITIONED));
  PetscFunctionReturn(PETSC_SUCCESS);
}

// |b - A x| / |b|, or |A x| for b = 0. The part that a tail takes up does not count.
PetscErrorCode relative_residual(Mat A, Vec b, Vec x, PetscReal *relative)
{
  Vec r = nullptr;
  MatNullSpace tail = nullptr;
  PetscReal b_norm = 0;

  PetscFunctionBeginUser;
  PetscCall(VecDuplicate(b, &r));
  PetscCall(MatMult(A, x, r));
  PetscCall(VecAYPX(r, -1, b));
  PetscCall(MatGetNullSpace(A, &tail));
  if (tail != nullptr) PetscCall(MatNullSpaceRemove(tail, r));
  PetscCall(VecNorm(r, NORM_2, relative));
  PetscCall(VecNorm(b, NORM_2, &b_norm));
  PetscCall(VecDestroy(&r));
  if (b_norm > 0) *relative /= b_norm;
  PetscFunctionReturn(PETSC_SUCCESS);
}

// The library's words, kept where that takes no memory.
std::array<char, 1024> memory_message{};

// Whether all processes come here within a few seconds.
bool all_arrive(MPI_Comm comm)
{
  constexpr double patience = 5;
  MPI_Request barrier = MPI_REQUEST_NULL;
  MPI_Ibarrier(comm, &barrier);
  int arrived = 0;
  for (const double end = MPI_Wtime() + patience; arrived == 0 && MPI_Wtime() < end;) MPI_Test(&barrier, &arrived, MPI_STATUS_IGNORE);
  return arrived != 0;
}

// Memory may have run out on all processes, as under the library's limit, or on some. `comm` has no other messages.
int end_out_of_memory(MPI_Comm comm)
{
  const bool on_all = all_arrive(comm);
  PetscMPIInt mpi_rank = 0;
  MPI_Comm_rank(comm, &mpi_rank);
  const bool says_so = std::string_view(memory_message.data()).find("out of memory") != std::string_view::npos;
  if (mpi_rank == 0 || !on_all) std::fprintf(stderr, "error: %s%s\n", says_so ? "" : "out of memory. ", memory_message.data());
  if (!on_all) MPI_Abort(PETSC_COMM_WORLD, exit_refused);
  MPI_Finalize();
  return exit_refused;
}

// PETSc's options for debugging keep their own handlers.
PetscErrorCode handle_errors()
{
  PetscFunctionBeginUser;
  for (const char *option : {"-on_error_abort", "-on_error_mpiabort", "-on_error_attach_debugger"}) {
    PetscBool given = PETSC_FALSE;
    PetscCall(PetscOptionsHasName(nullptr, nullptr, option, &given));
    if (given) PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(PetscPushErrorHandler(report_error, nullptr));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode call_catching(const std::function<PetscErrorCode()> &body)
{
  PetscFunctionBeginUser;
  try {
    PetscCall(body());
  } catch (const PetscFailure &failure) {
    PetscCall(failure.code);
  } catch (const Refusal &refusal) {
    PetscCall(PetscFPrintf(PETSC_COMM_WORLD, PETSC_STDERR, "error: %s\n", refusal.what()));
    if (exit_code() == 0) exit_code() = exit_refused;
  } catch (const std::bad_alloc &) {
    PetscFunctionReturn(PETSC_ERR_MEM);
  } catch (const std::exception &error) {
    SETERRQ(PETSC_COMM_SELF, PETSC_ERR_USER, "%s", error.what());
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

// PETSc takes a closed pipe for a crash. That signal waits while PETSc starts, and then ends the program quietly.
PetscErrorCode initialize(int &argc, char **&argv, const char *help)
{
  sigset_t closed_pipe;
  sigemptyset(&closed_pipe);
  sigaddset(&closed_pipe, SIGPIPE);
  pthread_sigmask(SIG_BLOCK, &closed_pipe, nullptr);
  const PetscErrorCode error = PetscInitialize(&argc, &argv, nullptr, help);
  std::signal(SIGPIPE, SIG_DFL);
  pthread_sigmask(SIG_UNBLOCK, &closed_pipe, nullptr);
  return error;
}

} // namespace

int &exit_code()
{
  static int code = 0;
  return code;
}

PetscErrorCode print(const std::string &key, const std::string &value)
{
  return PetscPrintf(PETSC_COMM_WORLD, "%s: %s\n", key.c_str(), value.c_str());
}

PetscErrorCode print(const std::string &key, double value, int digits)
{
  return PetscPrintf(PETSC_COMM_WORLD, "%s: %.*g\n", key.c_str(), digits, value);
}

PetscErrorCode warn(const std::string &text)
{
  return PetscFPrintf(PETSC_COMM_WORLD, PETSC_STDERR, "warning: %s\n", text.c_str());
}

Stopwatch::Stopwatch() : start_(time_after_barrier()) {}

double Stopwatch::lap()
{
  const double previous = start_;
  start_ = time_after_barrier();
  return start_ - previous;
}

double peak_memory()
{
  // getrusage would also count what the parent held before it started this program.
  std::ifstream status("/proc/self/status");
  double kibibytes = 0;
  for (std::string word; status >> word;)
    if (word == "VmHWM:") status >> kibibytes;
  return 1024 * kibibytes;
}

PetscErrorCode create_solver(Mat A, KSP *ksp)
{
  PC pc = nullptr;
  PetscBool known = PETSC_FALSE;
  PetscBool spd = PETSC_FALSE;
  PetscBool names_device = PETSC_FALSE;

  PetscFunctionBeginUser;
  PetscCall(MatIsSPDKnown(A, &known, &spd));
  PetscCall(PetscOptionsHasName(nullptr, nullptr, "-h2_device", &names_device));
  const KSPType cg = names_device ? KSPH2CG : KSPCG; // whose vectors stay on a GPU
  PetscCall(KSPCreate(PetscObjectComm((PetscObject)A), ksp));
  PetscCall(KSPSetOperators(*ksp, A, A));
  PetscCall(KSPSetType(*ksp, known && spd ? cg : KSPGMRES));
  PetscCall(KSPSetTolerances(*ksp, 1e-9, PETSC_DEFAULT, PETSC_DEFAULT, PETSC_DEFAULT));
  PetscCall(KSPGetPC(*ksp, &pc));
  PetscCall(PCSetType(pc, PCH2MG));
#if PETSC_VERSION_LT(3, 26, 0)
  PetscCall(KSPSetDiagonalScaleFix(*ksp, PETSC_TRUE)); // or -ksp_diagonal_scale would leave A and b scaled for the report
#endif
  PetscCall(KSPSetFromOptions(*ksp));
  PetscCall(prefer_unpreconditioned_norm(*ksp));
  PetscCall(KSPConvergedReasonViewSet(*ksp, note_failure, nullptr, nullptr));
  PetscCall(UnreadOptions::name_before_solve());
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode check_converged(KSP ksp, bool *converged)
{
  PC pc = nullptr;
  KSPConvergedReason reason = KSP_CONVERGED_ITERATING;
  PetscBool is_h2mg = PETSC_FALSE;
  PetscObjectId id = 0;
  const char *message = "";

  PetscFunctionBeginUser;
  PetscCall(KSPGetConvergedReason(ksp, &reason));
  PetscCall(PetscObjectGetId((PetscObject)ksp, &id));
  if (const auto failure = failures().extract(id)) reason = failure.mapped();
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PetscObjectTypeCompare((PetscObject)pc, PCH2MG, &is_h2mg));
  if (is_h2mg) PetscCall(PCH2MGGetFailureMessage(pc, &message));
  const bool pc_failed = message[0] != '\0';
  *converged = reason >= 0 && !pc_failed;
  if (reason < 0) PetscCall(PetscFPrintf(PETSC_COMM_WORLD, PETSC_STDERR, "error: the solve failed with %s\n", KSPConvergedReasons[reason]));
  if (pc_failed) PetscCall(PetscFPrintf(PETSC_COMM_WORLD, PETSC_STDERR, "error: %s\n", message));
  if (!*converged) exit_code() = exit_diverged;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode report_solve(KSP ksp, Vec b, Vec x, bool *converged)
{
  Mat A = nullptr;
  KSPConvergedReason reason = KSP_CONVERGED_ITERATING;
  PetscInt iterations = 0;
  PetscReal rtol = 0;
  PetscReal relative = 0;
  PetscReal exact = 0;
  bool succeeded = false;
  PC pc = nullptr;
  PetscBool checks_itself = PETSC_FALSE;

  PetscFunctionBeginUser;
  PetscCall(check_converged(ksp, &succeeded));
  if (converged != nullptr) *converged = succeeded;
  PetscCall(KSPGetIterationNumber(ksp, &iterations));
  PetscCall(print("iterations", iterations));
  PetscCall(KSPGetConvergedReason(ksp, &reason));
  if (reason == KSP_DIVERGED_PC_FAILED || reason == KSP_DIVERGED_NANORINF) PetscFunctionReturn(PETSC_SUCCESS); // x is not finite

  PetscCall(KSPGetOperators(ksp, &A, nullptr));
  PetscCall(KSPGetTolerances(ksp, &rtol, nullptr, nullptr, nullptr));
  PetscCall(relative_residual(A, b, x, &relative));
  PetscCall(MatH2EstimateResidual(A, b, x, &exact));
  PetscCall(print("relative residual", relative, 3));
  PetscCall(print("exact residual", exact, 3));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PetscObjectTypeCompare((PetscObject)pc, PCH2MG, &checks_itself));
  if (!checks_itself) PetscCall(PetscObjectTypeCompareAny((PetscObject)ksp, &checks_itself, KSPH2CG, KSPH2GMRES, ""));
  if (succeeded && reason == KSP_CONVERGED_ITS && relative > rtol)
    PetscCall(warn("the solve was told to stop after its iterations, and has not reached -ksp_rtol"));
  if (succeeded && !checks_itself && exact > residual_gap * std::max(relative, rtol))
    PetscCall(warn("the solve went past the accuracy of the matrix, so the exact residual is the one that holds; lower -mat_h2_tolerance "
                   "to reduce it"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode report_error(MPI_Comm comm, int line, const char *function, const char *file, PetscErrorCode code, PetscErrorType type,
                            const char *message, void *context)
{
  if (code != PETSC_ERR_MEM) return PetscTraceBackErrorHandler(comm, line, function, file, code, type, message, context);
  if (type == PETSC_ERROR_INITIAL && message != nullptr) std::snprintf(memory_message.data(), memory_message.size(), "%s", message);
  return code;
}

int run(int argc, char **argv, const char *help, const std::function<PetscErrorCode()> &body)
{
  if (const PetscErrorCode error = initialize(argc, argv, help)) return error;
  MPI_Comm last_resort = MPI_COMM_NULL;
  MPI_Comm_dup(PETSC_COMM_WORLD, &last_resort);
  PetscErrorCode error = handle_errors();
  if (error == PETSC_SUCCESS) error = PetscH2InitializePackage();
  if (error == PETSC_SUCCESS) error = call_catching(body);
  if (error == PETSC_ERR_MEM) return end_out_of_memory(last_resort);
  if (error != PETSC_SUCCESS) { // it may have struck this process alone, so nothing collective can follow
    PetscMPIInt size = 1;
    MPI_Comm_size(PETSC_COMM_WORLD, &size);
    if (size > 1) MPI_Abort(PETSC_COMM_WORLD, error);
    MPI_Finalize();
    return error;
  }
  MPI_Comm_free(&last_resort);
  error = PetscFinalize();
  return error != PETSC_SUCCESS ? error : exit_code();
}

} // namespace driver
