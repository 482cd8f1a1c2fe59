# The library as its users meet it: installed, loaded into other programs, and inside other solvers.
set(integration ${PROJECT_SOURCE_DIR}/tests/integration)
set(integration_programs ${PROJECT_BINARY_DIR}/tests/integration)

# Registers the unittest class named, or all of the script. A test whose NEEDS is false is reported as skipped.
function(petsch2_add_integration_test name script)
  cmake_parse_arguments(PARSE_ARGV 2 arg "" "NEEDS;CLASS" "")
  if(arg_NEEDS AND NOT ${arg_NEEDS})
    petsch2_add_test(${name} COMMAND sh -c "echo Skipped: ${arg_NEEDS} is not set && exit 200" ${arg_UNPARSED_ARGUMENTS})
  else()
    petsch2_add_test(${name} COMMAND ${PETSCH2_PYTHON} ${integration}/${script} ${arg_CLASS} ${arg_UNPARSED_ARGUMENTS})
  endif()
endfunction()

petsch2_add_gtest(integration_test SOURCES ${integration}/compose.cpp LINK petsch2 PROCESSES 1 3 LABEL library)
if(NOT PETSC_DIR)
  pkg_check_modules(SLEPC SLEPc)
elseif(DEFINED ENV{SLEPC_DIR})
  pkg_check_modules(SLEPC $ENV{SLEPC_DIR}/${PETSC_ARCH}/lib/pkgconfig/SLEPc.pc)
endif()
if(SLEPC_FOUND)
  target_include_directories(integration_test SYSTEM PRIVATE ${SLEPC_INCLUDE_DIRS})
  target_link_libraries(integration_test PRIVATE ${SLEPC_LINK_LIBRARIES})
  target_compile_definitions(integration_test PRIVATE PETSCH2_HAVE_SLEPC)
endif()

# PETSc's own examples, unmodified. Those of another version serve a PETSc that was installed without any.
file(GLOB packaged_examples /usr/share/petsc/*/share/petsc/examples/src)
find_path(PETSCH2_PETSC_EXAMPLES mat/tests/ex241.c NO_DEFAULT_PATH
          HINTS ${PETSC_DIR}/src ${PETSC_PREFIX}/share/petsc/examples/src ${packaged_examples})
function(petsch2_add_petsc_example name source header)
  add_executable(${name} ${PETSCH2_PETSC_EXAMPLES}/${source})
  set_target_properties(${name} PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${integration_programs})
  target_compile_options(${name} PRIVATE -w $<$<BOOL:${header}>:-include${header}>)
  target_link_libraries(${name} PRIVATE $<IF:$<BOOL:${header}>,petsch2,petsch2_petsc>)
  add_dependencies(library_tests ${name})
endfunction()
if(PETSCH2_PETSC_EXAMPLES)
  petsch2_add_petsc_example(plain_ex10 ksp/ksp/tutorials/ex10.c "")
  petsch2_add_petsc_example(header_ex241 mat/tests/ex241.c petsch2_htool.h)
  petsch2_add_petsc_example(header_ex82 ksp/ksp/tutorials/ex82.c petsch2_htool.h)
  petsch2_add_petsc_example(header_ex21 ksp/ksp/tutorials/ex21.c petsch2_h2opus.h)
  if(PETSC_VERSION VERSION_GREATER_EQUAL 3.26)
    petsch2_add_petsc_example(plain_ex241 mat/tests/ex241.c "")
    petsch2_add_petsc_example(plain_ex82 ksp/ksp/tutorials/ex82.c "")
  endif()
endif()
petsch2_add_integration_test(petsc_examples test_petsc_examples.py NEEDS PETSCH2_PETSC_EXAMPLES LABEL library
                             ENVIRONMENT PETSCH2_PETSCCONF=${PETSCH2_PETSCCONF} ASAN_OPTIONS=detect_leaks=0) # Open MPI leaks

add_executable(user_app ${integration}/user/app.c)
target_link_libraries(user_app PRIVATE petsch2)
set_target_properties(user_app PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${integration_programs})
petsch2_add_integration_test(docs test_docs.py ENVIRONMENT PYTHONPATH=${PROJECT_SOURCE_DIR}/scripts)

# Debian keeps petsc4py inside each PETSc; --with-petsc4py puts it in lib/.
find_path(PETSCH2_PETSC4PY petsc4py/__init__.py HINTS ${PETSC_PREFIX}/lib/python3/dist-packages ${PETSC_PREFIX}/lib NO_DEFAULT_PATH)
petsch2_add_integration_test(python test_python.py NEEDS PETSCH2_PETSC4PY
                             ENVIRONMENT PYTHONPATH=${PROJECT_SOURCE_DIR}/python:${PETSCH2_PETSC4PY} PETSCH2_LIBRARY=$<TARGET_FILE:petsch2>
                                         PETSC_DIR=${PETSC_PREFIX})

find_program(PETSCH2_DPKG_SHLIBDEPS dpkg-shlibdeps)
if(PETSCH2_DPKG_SHLIBDEPS AND CPACK_DEBIAN_PACKAGE_DEPENDS)
  set(DEBIANS_PETSC ON)
endif()
if(TARGET petsch2_fortran)
  find_program(PETSCH2_MPIF90 mpif90 HINTS ${PETSC_PREFIX}/bin REQUIRED)
  add_dependencies(library_tests petsch2_fortran)
endif()
set(user_tools ENVIRONMENT PETSCH2_CMAKE=${CMAKE_COMMAND} CC=${CMAKE_C_COMPILER} PETSC_DIR=${PETSC_DIR} PETSC_ARCH=${PETSC_ARCH}
                           CMAKE_CXX_COMPILER_LAUNCHER=${integration}/reuse-object PETSCH2_UNITY=${PETSCH2_UNITY}
                           PETSCH2_MPIF90=${PETSCH2_MPIF90} OMPI_FC=${CMAKE_Fortran_COMPILER})
petsch2_add_integration_test(fortran test_fortran.py NEEDS PETSCH2_MPIF90 LABEL library ${user_tools} ASAN_OPTIONS=detect_leaks=0
                             LDFLAGS=$<$<BOOL:${PETSCH2_SANITIZE}>:-fsanitize=address,undefined>)
petsch2_add_integration_test(package_installed test_packaging.py CLASS Installed ${user_tools})
petsch2_add_integration_test(package_fetched test_packaging.py CLASS Fetched ${user_tools})
petsch2_add_integration_test(package_debian test_packaging.py CLASS DebianPackage NEEDS DEBIANS_PETSC ${user_tools})
petsch2_add_integration_test(readme test_readme.py NEEDS DEBIANS_PETSC ${user_tools})
