#include "sys/petsc.hpp"

#include <dlfcn.h>

namespace h2 {

namespace {

PetscErrorCode code_of(const Error &error)
{
  switch (error.fault) {
  case Fault::out_of_range: return PETSC_ERR_ARG_OUTOFRANGE;
  case Fault::wrong_argument: return PETSC_ERR_ARG_WRONG;
  case Fault::wrong_size: return PETSC_ERR_ARG_SIZ;
  case Fault::wrong_state: return PETSC_ERR_ARG_WRONGSTATE;
  case Fault::unsupported: return PETSC_ERR_SUP;
  case Fault::not_finite: return PETSC_ERR_FP;
  case Fault::inaccurate: return PETSC_ERR_NOT_CONVERGED;
  case Fault::memory: return PETSC_ERR_MEM;
  case Fault::file: return PETSC_ERR_FILE_UNEXPECTED;
  case Fault::callback: return PETSC_ERR_USER;
  case Fault::interrupted: return PETSC_ERR_SIG;
  case Fault::breakdown: return PETSC_ERR_MAT_CH_ZRPVT;
  case Fault::foreign: return static_cast<PetscErrorCode>(error.code);
  }
  return PETSC_ERR_PLIB;
}

// The functions are null if the BLAS is another.
struct OpenBlas {
  int (*get)() = reinterpret_cast<int (*)()>(dlsym(RTLD_DEFAULT, "openblas_get_num_threads"));
  void (*set)(int) = reinterpret_cast<void (*)(int)>(dlsym(RTLD_DEFAULT, "openblas_set_num_threads"));
};

const OpenBlas &openblas()
{
  static const OpenBlas blas;
  return blas;
}

} // namespace

PetscErrorCode raise_current_error(const char *function, const char *file, int line)
{
  const Error error = current_error();
  const bool reported = *error.what() == '\0'; // by the PETSc call that failed
  const PetscErrorCode code = code_of(error);
  (void)PetscError(PETSC_COMM_SELF, line, function, file, code, reported ? PETSC_ERROR_REPEAT : PETSC_ERROR_INITIAL, "%s",
                   reported ? " " : error.what());
  return code;
}

SerialBlas::SerialBlas() : threads_(openblas().get != nullptr ? openblas().get() : 1)
{
  if (threads_ > 1) openblas().set(1);
}

SerialBlas::~SerialBlas()
{
  if (threads_ > 1) openblas().set(threads_);
}

std::function<void(const std::string &)> progress_printer(MPI_Comm comm, const char *label)
{
  return [=, start = MPI_Wtime()](const std::string &message) {
    check(PetscPrintf(comm, "%s: %7.2f s, %s\n", label, MPI_Wtime() - start, message.c_str()));
  };
}

void print_line(PetscViewer viewer, const std::string &line)
{
  check(PetscViewerASCIIPrintf(viewer, "%s\n", line.c_str()));
}

} // namespace h2
