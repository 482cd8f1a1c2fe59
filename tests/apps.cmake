# The programs and the examples.
petsch2_add_gtest(table_test SOURCES tests/apps/table_test.cpp LINK petsch2_table LABEL readers)
petsch2_add_gtest(output_file_test SOURCES tests/apps/output_file_test.cpp LINK petsch2_output LABEL readers)
petsch2_add_gtest(mesh_forms SOURCES tests/apps/mesh_forms.cpp LINK petsch2_bem_mesh LABEL readers)
petsch2_add_gtest(deck_test SOURCES tests/apps/deck_test.cpp LINK petsch2_bem_mesh LABEL readers)
petsch2_add_gtest(bem_geometry SOURCES tests/apps/bem_geometry.cpp tests/fuzz/mesh.cpp LINK petsch2_bem_geometry petsch2_bem_mesh LABEL readers)
petsch2_add_gtest(scales_test SOURCES tests/apps/scales_test.cpp LINK petsch2_picture)

set(apps_tests ${PROJECT_SOURCE_DIR}/tests/apps)
petsch2_add_test(capacitance COMMAND ${PETSCH2_PYTHON} ${apps_tests}/test_capacitance.py $<TARGET_FILE:h2-capacitance>)
petsch2_add_test(dielectrics COMMAND ${PETSCH2_PYTHON} ${apps_tests}/test_dielectrics.py $<TARGET_FILE:h2-capacitance>)
if(NOT PETSCH2_COMPLEX)
  petsch2_add_test(examples COMMAND ${PETSCH2_PYTHON} ${apps_tests}/test_examples.py)
  petsch2_add_test(pictures COMMAND ${PETSCH2_PYTHON} ${apps_tests}/test_pictures.py)
  petsch2_add_test(program_files COMMAND ${PETSCH2_PYTHON} ${apps_tests}/test_files.py $<TARGET_FILE:h2-capacitance> $<TARGET_FILE:h2-krige>)
endif()
add_dependencies(drivers_tests examples_programs)
if(TARGET bench_h2)
  add_dependencies(drivers_tests bench_h2)
endif()

# With Clang, the target fuzz_table is the table reader's fuzzer. Run it as
#   mkdir corpus && build/tests/fuzz_table -max_total_time=600 -rss_limit_mb=1024 -timeout=10 corpus tests/fuzz/table_seeds
if(CMAKE_CXX_COMPILER_ID MATCHES Clang)
  add_executable(fuzz_table EXCLUDE_FROM_ALL tests/fuzz/table.cpp apps/common/text_file.cpp ${table_sources})
  target_include_directories(fuzz_table PRIVATE apps/common)
  target_compile_options(fuzz_table PRIVATE -g -fsanitize=fuzzer,address,undefined -fno-sanitize-recover=all)
  target_link_libraries(fuzz_table PRIVATE PkgConfig::TEXT -fsanitize=fuzzer,address,undefined)
  set_target_properties(fuzz_table PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests)
else() # for clang-tidy to read
  add_library(fuzz_table OBJECT EXCLUDE_FROM_ALL tests/fuzz/table.cpp)
  target_link_libraries(fuzz_table PRIVATE petsch2_table)
endif()
