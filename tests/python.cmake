# The Python classes, which need no petsc4py.
foreach(subject bem device entries examples gradients kernel_matrix kernel_objects pickles process rbf regressor regressor_defaults regressor_maps
                scipy_suite sklearn_suite smoothing)
  petsch2_add_test(python_${subject} COMMAND ${PETSCH2_PYTHON} -m pytest -q -p no:cacheprovider -W error::RuntimeWarning
                                             ${PROJECT_SOURCE_DIR}/tests/python/test_${subject}.py
                   ENVIRONMENT PYTHONPATH=${PROJECT_SOURCE_DIR}/python PETSCH2_LIBRARY=$<TARGET_FILE:petsch2>)
endforeach()
add_dependencies(drivers_tests petsch2_cuda_emulator)
