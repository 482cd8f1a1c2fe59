file(GLOB kriging_sources CONFIGURE_DEPENDS examples/kriging/*.cpp)
petsch2_add_driver(ex4 examples/ex4.cpp ${kriging_sources} LINK petsch2_driver petsch2_table petsch2_image)
set_target_properties(ex4 PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0) # PETSc's headers are then read once
