petsch2_add_gtest(table_test SOURCES tests/kriging/table_test.cpp LINK petsch2_table LABEL readers)
petsch2_add_gtest(output_file_test SOURCES tests/kriging/output_file_test.cpp LINK petsch2_output LABEL readers)

if(NOT PETSCH2_COMPLEX)
  foreach(part Prediction Fitting Files)
    string(TOLOWER ${part} name)
    petsch2_add_test(ex4_${name} COMMAND ${PETSCH2_PYTHON} ${PROJECT_SOURCE_DIR}/tests/kriging/test_ex4.py $<TARGET_FILE:h2-krige> ${part})
  endforeach()
  petsch2_add_test(driver_files COMMAND ${PETSCH2_PYTHON} ${PROJECT_SOURCE_DIR}/tests/driver_files.py $<TARGET_FILE:h2-capacitance> $<TARGET_FILE:h2-krige>)
  add_dependencies(drivers_tests ex3 ex4)
endif()

# With Clang, the target fuzz_table is the table reader's fuzzer. Run it as
#   mkdir corpus && build/tests/fuzz_table -max_total_time=600 -rss_limit_mb=1024 -timeout=10 corpus tests/fuzz/table_seeds
if(CMAKE_CXX_COMPILER_ID MATCHES Clang)
  add_executable(fuzz_table EXCLUDE_FROM_ALL tests/fuzz/table.cpp apps/common/text_file.cpp ${table_sources})
  target_include_directories(fuzz_table PRIVATE apps/common)
  target_compile_options(fuzz_table PRIVATE -g -fsanitize=fuzzer,address,undefined -fno-sanitize-recover=all)
  target_link_libraries(fuzz_table PRIVATE Iconv::Iconv -fsanitize=fuzzer,address,undefined)
  set_target_properties(fuzz_table PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests)
else() # for clang-tidy to read
  add_library(fuzz_table OBJECT EXCLUDE_FROM_ALL tests/fuzz/table.cpp)
  target_link_libraries(fuzz_table PRIVATE petsch2_table)
endif()
