petsch2_add_gtest(bem_geometry SOURCES tests/bem_geometry.cpp tests/fuzz/mesh.cpp LINK petsch2_bem_geometry petsch2_bem_mesh LABEL readers)

petsch2_add_gtest(bem_nonsymmetric SOURCES tests/bem_nonsymmetric.cpp LINK petsch2 petsch2_bem_geometry PROCESSES 1 3 LABEL library)
petsch2_add_test(ex3 COMMAND ${PETSCH2_PYTHON} ${PROJECT_SOURCE_DIR}/tests/bem_ex3.py $<TARGET_FILE:h2-capacitance>)
