petsch2_add_gtest(storage_test SOURCES tests/storage.cpp LINK petsch2_test_support PkgConfig::ZLIB PROCESSES 1 3 LABEL library)

# The target fuzz_saved is the loader's fuzzer. Configure with Clang, -DPETSCH2_SANITIZE=ON and
# -DCMAKE_CXX_FLAGS=-fsanitize=fuzzer-no-link, and run it as
#   mkdir corpus && ASAN_OPTIONS=detect_leaks=0 build/tests/fuzz_saved -max_total_time=600 -rss_limit_mb=1024 -timeout=10 corpus tests/storage_files
if(CMAKE_CXX_COMPILER_ID MATCHES Clang)
  add_executable(fuzz_saved EXCLUDE_FROM_ALL tests/fuzz/saved.cpp)
  target_link_libraries(fuzz_saved PRIVATE petsch2_objects -fsanitize=fuzzer)
  set_target_properties(fuzz_saved PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/tests)
else() # for clang-tidy to read
  add_library(fuzz_saved OBJECT EXCLUDE_FROM_ALL tests/fuzz/saved.cpp)
  target_link_libraries(fuzz_saved PRIVATE petsch2_objects)
endif()
