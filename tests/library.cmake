# The library's own tests. -points sets the size of their larger problems, and is 2500 when the program is run by hand.
add_library(petsch2_test_support STATIC tests/support/checks.cpp tests/support/clouds.cpp tests/support/dense.cpp tests/support/petsc.cpp
                                        tests/support/system.cpp tests/support/twins.cpp)
target_link_libraries(petsch2_test_support PUBLIC petsch2_test_main petsch2 petsch2_blas)
target_compile_options(petsch2_test_support PRIVATE -O2) # it makes the direct sums

petsch2_add_gtest(core SOURCES tests/core/core.cpp LINK petsch2_objects LABEL library)

# Builds that are not optimized, or are instrumented, take fewer and smaller problems.
if(CMAKE_BUILD_TYPE STREQUAL Release AND NOT PETSCH2_SANITIZE)
  set(serial -points 2500 --gtest_filter=-Parallel.*)
  set(three -points 1200 -rounds 24 -sequences 20 --gtest_filter=Hard.*:BadInput.*:*Operations*:Changes.*:Views.*:Gaussian.*:Repeats.*:Cycles.are_linear*:Uneven.*:*galerkin*:Conventions.*:Memory.*)
  set(paths -points 2500)
  set(most 7)
else()
  set(serial -points 1200 -rounds 24 -cases 10 --gtest_filter=-Parallel.*:*Accuracy*/grid:*Accuracy*/clusters:*Accuracy*/surface:*Accuracy*/volume:*Accuracy*/f*:*two_billion*:*millionfold:*close_bounds)
  set(three -points 1200 -sequences 10 --gtest_filter=BadInput.*:Conventions.*:Memory.*:*Operations*/hermitian:*Operations*/rectangular:Hard.tiny:Hard.layouts:Hard.a_callback*)
  set(paths -points 1200 --gtest_filter=-Interpolation.*:*factored*)
  set(most 3)
endif()

petsch2_add_gtest(library SOURCES tests/mat/accuracy.cpp tests/mat/bad_input.cpp tests/mat/conventions.cpp tests/mat/hard_cases.cpp
                                  tests/mat/memory.cpp tests/mat/operations.cpp
                                  tests/pc/cycles.cpp tests/pc/parallel.cpp tests/pc/properties.cpp tests/pc/published.cpp
                                  tests/pc/uneven.cpp
                  LINK petsch2_test_support ARGS ${serial} LABEL library ENVIRONMENT GTEST_TOTAL_SHARDS=2 GTEST_SHARD_INDEX=0)
petsch2_add_test(library_second_half COMMAND library ${serial} LABEL library ENVIRONMENT GTEST_TOTAL_SHARDS=2 GTEST_SHARD_INDEX=1)
set_tests_properties(library library_second_half PROPERTIES COST 100) # the longest start first
set_target_properties(library petsch2_test_support PROPERTIES UNITY_BUILD ON)
target_compile_options(library PRIVATE -Og) # its time goes into the library and the support
petsch2_add_test(library COMMAND library ${three} PROCESSES 3 LABEL library)
petsch2_add_test(library_counts COMMAND library -points 2400 -cases 12 --gtest_filter=Parallel.*:Properties.* PROCESSES ${most} LABEL library)

petsch2_add_gtest(solvers SOURCES tests/mat/scales.cpp tests/mat/shared.cpp tests/mat/threads.cpp tests/pc/equations.cpp tests/pc/kernels.cpp tests/pc/points.cpp
                  LINK petsch2_test_support ARGS ${paths} LABEL library)
set_target_properties(solvers PROPERTIES UNITY_BUILD ON)
target_compile_options(solvers PRIVATE -Og)
petsch2_add_test(solvers COMMAND solvers -points 1200 --gtest_filter=Points.*:Scales.*:Threads.*:Shared.skeletons_*:NullSpace.*:StoredCallback.* PROCESSES 3 LABEL library)
