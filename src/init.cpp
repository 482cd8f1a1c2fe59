// Registration of the plugin's types.
#include "compat/htool.hpp"
#include "core/interrupt.hpp"
#include "sys/device_option.hpp"
#include "sys/petsc.hpp"
#include "sys/phases.hpp"
#include "sys/thread_option.hpp"

#include <petsch2.h>

PetscErrorCode MatCreate_H2(Mat A);
PetscErrorCode PCCreate_H2MG(PC pc);
PetscErrorCode KSPCreate_H2CG(KSP ksp);
PetscErrorCode KSPCreate_H2GMRES(KSP ksp);

namespace {

bool registered = false;

PetscErrorCode PetscH2FinalizePackage()
{
  registered = false;
  return PETSC_SUCCESS;
}

// Asked in ways that mean the same in every build of PETSc.
void require_matching_petsc()
{
  const char *const remedy = ". Build it again with PETSC_DIR set to that PETSc";
  std::size_t index_size = 0;
  PetscDataType scalar = PETSC_DATATYPE_UNKNOWN;
  PetscBool found = PETSC_FALSE;
  h2::check(PetscDataTypeGetSize(PETSC_INT, &index_size));
  h2::check(PetscDataTypeFromString("scalar", &scalar, &found));
  const bool is_complex = scalar == PETSC_COMPLEX;
  const auto describe = [](bool complex, std::size_t size) {
    return h2::text(complex ? "complex" : "real", " scalars and ", 8 * size, "-bit indices");
  };
  h2::require(index_size == sizeof(PetscInt) && scalar == PETSC_SCALAR, h2::Fault::unsupported, "This libpetsch2 was built for ",
              describe(h2::is_complex, sizeof(PetscInt)), ", but the running PETSc has ", describe(is_complex, index_size), remedy);

  // Each minor version lays out its objects anew.
  PetscInt major = 0;
  PetscInt minor = 0;
  h2::check(PetscGetVersionNumber(&major, &minor, nullptr, nullptr));
  h2::require(major == PETSC_VERSION_MAJOR && minor == PETSC_VERSION_MINOR, h2::Fault::unsupported, "This libpetsch2 was built for PETSc ",
              PETSC_VERSION_MAJOR, ".", PETSC_VERSION_MINOR, ", but the running PETSc is ", major, ".", minor, remedy);
}

} // namespace

PetscErrorCode PetscH2InitializePackage()
{
  if (registered) return PETSC_SUCCESS;
  return h2::guarded([] {
    require_matching_petsc();
    h2::read_thread_option();
    h2::read_device_option();
    h2::check(MatRegister(MATH2, MatCreate_H2));
    h2::check(PCRegister(PCH2MG, PCCreate_H2MG));
    h2::check(KSPRegister(KSPH2CG, KSPCreate_H2CG));
    h2::check(KSPRegister(KSPH2GMRES, KSPCreate_H2GMRES));
    h2::check(h2::register_htool_alias_on_request());
    h2::register_phases();
    h2::check(PetscRegisterFinalize(PetscH2FinalizePackage));
    registered = true;
  });
}

PetscErrorCode PetscH2SetInterruptFlag(const PetscInt *flag)
{
  h2::interrupt_flag = flag;
  return PETSC_SUCCESS;
}

// Called by -dll_append.
PETSCH2_EXTERN PetscErrorCode PetscDLLibraryRegister_petsch2()
{
  return PetscH2InitializePackage();
}
