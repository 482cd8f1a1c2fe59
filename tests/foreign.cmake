petsch2_add_gtest(foreign_test SOURCES tests/foreign.cpp tests/nest.cpp LINK petsch2_test_support PROCESSES 1 3 LABEL library)
