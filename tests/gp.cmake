petsch2_add_gtest(gp SOURCES tests/gp/truth.cpp tests/gp/answers.cpp tests/gp/interface.cpp LINK petsch2_test_support LABEL library)
petsch2_add_test(gp COMMAND gp --gtest_filter=-*Deviations*:*Models*/dense_* PROCESSES 3 LABEL library)
petsch2_add_test(gp COMMAND gp --gtest_filter=*Deviations*/exponential:*Models*two_kernels PROCESSES 2 LABEL library)
set_target_properties(gp PROPERTIES UNITY_BUILD ON)
