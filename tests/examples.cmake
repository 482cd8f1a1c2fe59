if(TARGET ex2)
  petsch2_add_test(examples COMMAND ${PETSCH2_PYTHON} ${PROJECT_SOURCE_DIR}/tests/examples_test.py)
  add_dependencies(drivers_tests ex1 ex2)
endif()
