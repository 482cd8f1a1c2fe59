# The library's own tests. Builds that are not optimized, or are instrumented, take smaller problems.
add_library(petsch2_test_support STATIC tests/support/checks.cpp tests/support/clouds.cpp tests/support/dense.cpp tests/support/petsc.cpp
                                        tests/support/system.cpp)
target_link_libraries(petsch2_test_support PUBLIC petsch2_test_main petsch2 LAPACK::LAPACK)
if(PETSCH2_PRECOMPILE)
  target_precompile_headers(petsch2_test_support REUSE_FROM petsch2_test_main)
endif()

set(points 5000)
if(PETSCH2_SANITIZE OR NOT CMAKE_BUILD_TYPE STREQUAL Release)
  set(points 1500)
endif()

petsch2_add_gtest(library SOURCES tests/mat/accuracy.cpp tests/mat/bad_input.cpp tests/mat/hard_cases.cpp tests/mat/operations.cpp tests/pc/cycles.cpp tests/pc/parallel.cpp tests/pc/properties.cpp tests/pc/published.cpp
                  LINK petsch2_test_support ARGS -points ${points} PROCESSES 1 3 LABEL library)

petsch2_add_gtest(core SOURCES tests/core/core.cpp LINK petsch2_objects LABEL library)
