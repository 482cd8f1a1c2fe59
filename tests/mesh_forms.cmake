petsch2_add_gtest(mesh_forms SOURCES tests/mesh_forms.cpp LINK petsch2_bem_mesh LABEL readers)
