# Boundary operators, and their integrals.
petsch2_add_gtest(bem_integrals SOURCES tests/bem/integrals.cpp LINK petsch2_objects)
petsch2_add_gtest(boundary SOURCES tests/bem/boundary.cpp tests/bem/callbacks.cpp LINK petsch2_test_support petsch2_bem_geometry
                  PROCESSES 1 3 LABEL library)
add_dependencies(boundary petsch2_cuda_emulator)
target_compile_definitions(boundary PRIVATE PETSCH2_EMULATOR="$<TARGET_FILE:petsch2_cuda_emulator>")
