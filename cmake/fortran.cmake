# The module petsch2, where there is a Fortran compiler that reads PETSc's modules. Its library is static, so a C program that is
# linked with it takes nothing from it.
include(CheckLanguage)
check_language(Fortran)
if(CMAKE_Fortran_COMPILER)
  enable_language(Fortran)
  include(CheckSourceCompiles)
  set(CMAKE_REQUIRED_INCLUDES ${PETSC_INCLUDE_DIRS})
  check_source_compiles(Fortran "use petscksp\nend" PETSCH2_FORTRAN_READS_PETSC SRC_EXT F90)
  unset(CMAKE_REQUIRED_INCLUDES)
endif()
if(NOT PETSCH2_FORTRAN_READS_PETSC OR NOT PETSCH2_PYTHON)
  message(NOTICE "The Fortran module is left out: it needs Python, and the compiler that made PETSc's own modules, which FC can name")
  return()
endif()

set(fortran ${PROJECT_BINARY_DIR}/fortran)
set(headers ${PROJECT_SOURCE_DIR}/include/petsch2.h ${PROJECT_SOURCE_DIR}/include/petsch2_gp.h ${PROJECT_SOURCE_DIR}/include/petsch2_bem.h)
add_custom_command(OUTPUT ${fortran}/petsch2.F90 ${fortran}/entry_points.c ${fortran}/include/petsch2/finclude/petsch2.h
                   COMMAND ${PETSCH2_PYTHON} ${PROJECT_SOURCE_DIR}/src/fortran/generate.py ${fortran} ${headers}
                   DEPENDS src/fortran/generate.py ${headers})
file(MAKE_DIRECTORY ${fortran}/include)

add_library(petsch2_fortran STATIC ${fortran}/petsch2.F90 ${fortran}/entry_points.c src/fortran/glue.c)
add_library(petsch2::fortran ALIAS petsch2_fortran)
set_target_properties(petsch2_fortran PROPERTIES EXPORT_NAME fortran POSITION_INDEPENDENT_CODE ON Fortran_MODULE_DIRECTORY ${fortran}/include)
target_include_directories(petsch2_fortran PUBLIC $<BUILD_INTERFACE:${fortran}/include> PRIVATE src/fortran ${PETSC_INCLUDE_DIRS})
target_link_libraries(petsch2_fortran PUBLIC petsch2)
