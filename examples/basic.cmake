foreach(example ex1 callback gaussian_process mesh_deformation mixed_problem scattering suspension)
  petsch2_add_driver(${example} examples/${example}.c)
endforeach()
