petsch2_add_gtest(ksp_h2cg SOURCES tests/ksp_h2cg.cpp LINK petsch2_objects PROCESSES 1 3 LABEL library)

if(NOT CMAKE_BUILD_TYPE STREQUAL Release)
  set(smaller -cases 16 --gtest_filter=-Faults.*:*hard_cases*)
endif()
petsch2_add_gtest(exact_solves SOURCES tests/ksp/sweep.cpp tests/ksp/verdicts.cpp tests/kernels/twin.cpp LINK petsch2_test_support
                  ARGS -points 1500 ${smaller} LABEL library)
petsch2_add_test(exact_solves COMMAND exact_solves -points 1200 -first 40 -cases 6 --gtest_filter=Sweep.*:*block*:*operator*:*outlives*:*transposed*
                 PROCESSES 3 LABEL library)
set_target_properties(exact_solves PROPERTIES UNITY_BUILD ON)
target_compile_options(exact_solves PRIVATE -Og $<$<CXX_COMPILER_ID:GNU>:-Wno-maybe-uninitialized>)
