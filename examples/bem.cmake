# Triangles, their integrals and the paper's torus. Needs no PETSc.
add_library(petsch2_bem_geometry STATIC examples/bem/integrals.cpp examples/bem/torus.cpp)
target_include_directories(petsch2_bem_geometry PUBLIC examples)
target_compile_options(petsch2_bem_geometry PRIVATE -fno-math-errno)

# The mesh readers, and the cleaning and refinement of what they read. Needs no PETSc.
file(GLOB mesh_sources CONFIGURE_DEPENDS examples/bem/mesh/*.cpp)
add_library(petsch2_bem_mesh STATIC ${mesh_sources})
set_target_properties(petsch2_bem_mesh PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
target_link_libraries(petsch2_bem_mesh PUBLIC petsch2_bem_geometry petsch2_text)

if(EXISTS ${PROJECT_SOURCE_DIR}/src/pc)
  set(parts input matrices output render settings)
  list(TRANSFORM parts REPLACE .+ examples/bem/\\0.cpp)
  petsch2_add_driver(ex3 examples/ex3.cpp ${parts} LINK petsch2_bem_geometry petsch2_bem_mesh petsch2_driver petsch2_image petsch2_table)
  set_target_properties(ex3 PROPERTIES UNITY_BUILD ON)
  target_compile_options(ex3 PRIVATE -fno-math-errno)
endif()
