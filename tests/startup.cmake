petsch2_add_gtest(startup SOURCES tests/startup.cpp LINK petsch2_objects PROCESSES 1 3 LABEL library)
