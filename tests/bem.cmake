# Boundary operators, and their integrals.
petsch2_add_gtest(bem_integrals SOURCES tests/bem/integrals.cpp LINK petsch2_objects)
petsch2_add_gtest(boundary SOURCES tests/bem/boundary.cpp tests/bem/callbacks.cpp LINK petsch2_test_support petsch2_bem_geometry
                  PROCESSES 1 3 LABEL library)
add_dependencies(boundary petsch2_cuda_emulator)
target_compile_definitions(boundary PRIVATE PETSCH2_EMULATOR="$<TARGET_FILE:petsch2_cuda_emulator>")

# The examples, whose errors fall as the square of the panels' size. At the wavenumber pi, the sphere's inside resonates.
petsch2_add_test(mixed_problem COMMAND mixed_problem -n 12 PROCESSES 2 PASS "error inside: 0\\.0[01]")
if(PETSCH2_COMPLEX)
  petsch2_add_test(scattering COMMAND scattering -n 10 PROCESSES 2 LABEL library PASS "largest error: 0\\.0[01]")
endif()
