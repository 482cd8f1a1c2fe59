petsch2_add_gtest(ksp_h2cg SOURCES tests/ksp_h2cg.cpp LINK petsch2_objects PROCESSES 1 3 LABEL library)
