# Registers tests. Those labelled "library" run on every build of PETSc; the target <label>_tests builds what a label needs.
find_package(GTest REQUIRED)

# Open MPI then starts quickly, also as root and with more processes than cores. The leak test needs malloc's cache of
# freed blocks turned off, as mallinfo2() counts them as in use. Tests run side by side, so each has one thread unless it asks for more.
set(PETSCH2_TEST_ENVIRONMENT
    OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 OMPI_MCA_pml=ob1 OMPI_MCA_btl=^openib,tcp,ofi,uct
    OMPI_MCA_osc=^ucx OMPI_MCA_ess_singleton_isolated=1 OMPI_MCA_mpi_yield_when_idle=1
    OMPI_MCA_rmaps_base_oversubscribe=1 OMPI_MCA_hwloc_base_binding_policy=none
    PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe PRTE_MCA_hwloc_default_binding_policy=none
    OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 OMP_WAIT_POLICY=passive
    UBSAN_OPTIONS=print_stacktrace=1 PYTHONDONTWRITEBYTECODE=1 GLIBC_TUNABLES=glibc.malloc.tcache_count=0
    PETSCH2_MPIEXEC=${MPIEXEC_EXECUTABLE} PETSCH2_BUILD_DIR=${PROJECT_BINARY_DIR})

file(MAKE_DIRECTORY ${PROJECT_BINARY_DIR}/tests)
add_library(petsch2_test_main STATIC tests/support/main.cpp)
target_include_directories(petsch2_test_main PUBLIC include tests apps)
target_compile_definitions(petsch2_test_main PUBLIC PETSCH2_SOURCE_DIR="${PROJECT_SOURCE_DIR}")
target_link_libraries(petsch2_test_main PUBLIC GTest::gtest petsch2_petsc)
target_compile_definitions(petsch2_test_main PUBLIC $<$<BOOL:${PETSCH2_SANITIZE}>:PETSCH2_SANITIZE>)
if(PETSCH2_PRECOMPILE)
  target_precompile_headers(petsch2_test_main PRIVATE ${common_headers} <random> <gtest/gtest.h>)
endif()

# petsch2_add_test(<name> COMMAND <program or target> <argument>... [PROCESSES <count>...] [LABEL <label>]
#                  [PASS <regex>] [TIMEOUT <seconds>] [ENVIRONMENT <name=value>...])
#
# Runs the command in tests/ of the build tree, once for each count (1 by default). The label is "drivers" by default.
# Exit status 200, which is no error code of PETSc's, means skipped. With PASS, the output decides instead of the status.
function(petsch2_add_test name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "LABEL;PASS;TIMEOUT" "COMMAND;PROCESSES;ENVIRONMENT")
  set(defaults PROCESSES 1 LABEL drivers TIMEOUT 600)
  while(defaults)
    list(POP_FRONT defaults key value)
    if(NOT arg_${key})
      set(arg_${key} ${value})
    endif()
  endwhile()
  if(NOT TARGET ${arg_LABEL}_tests)
    add_custom_target(${arg_LABEL}_tests)
  endif()
  list(POP_FRONT arg_COMMAND program)
  if(TARGET ${program})
    add_dependencies(${arg_LABEL}_tests ${program})
    set(program $<TARGET_FILE:${program}>)
  endif()

  foreach(count IN LISTS arg_PROCESSES)
    set(test ${name})
    set(launcher)
    if(count GREATER 1)
      set(test ${name}_np${count})
      set(launcher ${MPIEXEC_EXECUTABLE} ${MPIEXEC_NUMPROC_FLAG} ${count})
    endif()
    add_test(NAME ${test} COMMAND ${launcher} ${program} ${arg_COMMAND} WORKING_DIRECTORY ${PROJECT_BINARY_DIR}/tests)
    set_tests_properties(${test} PROPERTIES LABELS ${arg_LABEL} PROCESSORS ${count} TIMEOUT ${arg_TIMEOUT} SKIP_RETURN_CODE 200)
    # Isolated processes of Open MPI share a session folder, which one may remove while another starts.
    set(own_session OMPI_MCA_orte_tmpdir_base=${PROJECT_BINARY_DIR}/tests/mpi/${test})
    set_property(TEST ${test} PROPERTY ENVIRONMENT ${PETSCH2_TEST_ENVIRONMENT} ${own_session} ${arg_ENVIRONMENT})
    if(arg_PASS)
      set_tests_properties(${test} PROPERTIES PASS_REGULAR_EXPRESSION "${arg_PASS}")
    endif()
  endforeach()
endfunction()

# petsch2_add_gtest(<name> SOURCES <source>... [LINK <library>...] [ARGS <argument>...] [<keywords of petsch2_add_test>])
#
# Builds tests/<name> on the shared main and runs it. LINK petsch2 for the public interface, or petsch2_objects for the
# inner layers too.
function(petsch2_add_gtest name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "LABEL;TIMEOUT" "SOURCES;LINK;ARGS;PROCESSES;ENVIRONMENT")
  add_executable(${name} ${arg_SOURCES})
  target_link_libraries(${name} PRIVATE petsch2_test_main ${arg_LINK})
  set_target_properties(${name} PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests)
  if(PETSCH2_PRECOMPILE)
    target_precompile_headers(${name} REUSE_FROM petsch2_test_main)
    target_compile_options(${name} PRIVATE -Wno-error=invalid-pch) # a program with flags of its own reads the headers instead
  endif()
  petsch2_add_test(${name} COMMAND ${name} ${arg_ARGS} PROCESSES ${arg_PROCESSES} LABEL ${arg_LABEL} TIMEOUT ${arg_TIMEOUT}
                   ENVIRONMENT ${arg_ENVIRONMENT})
endfunction()
