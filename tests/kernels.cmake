petsch2_add_gtest(kernels_test SOURCES tests/kernels/derivatives.cpp tests/kernels/named.cpp tests/kernels/radial.cpp tests/kernels/submatrices.cpp tests/kernels/sums.cpp
                                       tests/kernels/tails.cpp tests/kernels/twin.cpp tests/kernels/vectors.cpp
                  LINK petsch2_test_support LABEL library)
petsch2_add_test(kernels_test COMMAND kernels_test -sequences 6 --gtest_filter=-NamedKernels.*:Tables.hold*:Tables.name*:*cancel*:*preconditioned*:*asked_for*
                 PROCESSES 3 LABEL library)
set_target_properties(kernels_test PROPERTIES UNITY_BUILD ON)
target_compile_options(kernels_test PRIVATE -Og) # its time goes into the library and the support
target_compile_options(kernels_test PRIVATE $<$<CXX_COMPILER_ID:GNU>:-Wno-maybe-uninitialized>) # false, of absent optionals
