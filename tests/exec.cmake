# The conformance suite. It runs on the CPU, on the CUDA module's sources emulated on the host, and on a GPU if there is one.
add_library(petsch2_cuda_emulator MODULE tests/exec/emulator.cpp)
target_include_directories(petsch2_cuda_emulator PRIVATE tests/exec/shim src)
target_include_directories(petsch2_cuda_emulator SYSTEM PRIVATE ${PETSCH2_PETSC_INCLUDES})
set_target_properties(petsch2_cuda_emulator PROPERTIES CXX_VISIBILITY_PRESET hidden LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests)
target_compile_options(petsch2_cuda_emulator PRIVATE -O2)

petsch2_add_gtest(conformance_steps SOURCES tests/exec/steps.cpp LINK petsch2_objects LABEL library)
petsch2_add_gtest(conformance_solves SOURCES tests/exec/solves.cpp LINK petsch2_test_support LABEL library)
petsch2_add_test(conformance_solves COMMAND conformance_solves --gtest_filter=-*/cpu PROCESSES 3 LABEL library)
target_include_directories(conformance_solves PRIVATE src)
target_link_libraries(conformance_solves PRIVATE ${CMAKE_DL_LIBS})
foreach(test IN ITEMS conformance_steps conformance_solves)
  add_dependencies(${test} petsch2_cuda_emulator petsch2)
  target_compile_options(${test} PRIVATE -Og)
  target_compile_definitions(${test} PRIVATE PETSCH2_EMULATOR="$<TARGET_FILE:petsch2_cuda_emulator>"
                                             PETSCH2_GPU_MODULE="${PROJECT_BINARY_DIR}/libpetsch2_cuda.so")
endforeach()
