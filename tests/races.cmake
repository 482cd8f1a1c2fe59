if(PETSCH2_SANITIZE_THREADS)
  petsch2_add_gtest(races SOURCES tests/races.cpp LINK petsch2_test_support ENVIRONMENT GTEST_TOTAL_SHARDS=2 GTEST_SHARD_INDEX=0)
  petsch2_add_test(races_second_half COMMAND races ENVIRONMENT GTEST_TOTAL_SHARDS=2 GTEST_SHARD_INDEX=1)
else() # for clang-tidy to read
  add_executable(races EXCLUDE_FROM_ALL tests/races.cpp)
  target_link_libraries(races PRIVATE petsch2_test_support)
endif()
