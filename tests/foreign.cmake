petsch2_add_gtest(foreign_test SOURCES tests/foreign.cpp LINK petsch2 PROCESSES 1 3 LABEL library)
