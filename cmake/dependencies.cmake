# Finds PETSc, its MPI, LAPACK and Highway. The target petsch2_petsc stands for the first two.
set(PETSC_DIR "$ENV{PETSC_DIR}" CACHE PATH "The PETSc to build against; if empty, the one that pkg-config finds")
set(PETSC_ARCH "$ENV{PETSC_ARCH}" CACHE STRING "Its configuration, for a PETSc that was built in place")

find_package(PkgConfig REQUIRED)
pkg_check_modules(HWY REQUIRED IMPORTED_TARGET libhwy>=1.0)

set(petsc_module PETSc)
if(PETSC_DIR)
  cmake_path(APPEND PETSC_DIR "${PETSC_ARCH}" lib pkgconfig PETSc.pc OUTPUT_VARIABLE petsc_module)
  if(NOT EXISTS "${petsc_module}")
    message(FATAL_ERROR "PETSC_DIR and PETSC_ARCH do not name a built PETSc: ${petsc_module} is missing")
  endif()
endif()
pkg_check_modules(PETSC REQUIRED IMPORTED_TARGET "${petsc_module}")
if(PETSC_VERSION VERSION_LESS 3.18)
  message(FATAL_ERROR "petsch2 needs PETSc 3.18 or later, and found ${PETSC_VERSION}")
endif()

# An MPI or a LAPACK that was installed with PETSc is the one that PETSc uses.
list(PREPEND CMAKE_PREFIX_PATH "${PETSC_PREFIX}")
if(EXISTS "${PETSC_PREFIX}/bin/mpicc")
  set(MPI_HOME "${PETSC_PREFIX}")
endif()
set(MPI_CXX_SKIP_MPICXX ON)
find_package(MPI REQUIRED COMPONENTS C CXX)
find_package(LAPACK REQUIRED)

add_library(petsch2_petsc INTERFACE)
target_link_libraries(petsch2_petsc INTERFACE PkgConfig::PETSC MPI::MPI_CXX m)
