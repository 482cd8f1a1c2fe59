# Triangles, their integrals and the paper's torus. Needs no PETSc.
add_library(petsch2_bem_geometry STATIC examples/bem/integrals.cpp examples/bem/torus.cpp)
target_include_directories(petsch2_bem_geometry PUBLIC examples)
target_compile_options(petsch2_bem_geometry PRIVATE -fno-math-errno)
