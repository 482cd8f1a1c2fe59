# The benchmarks solve real systems in double precision.
if(PETSCH2_COMPLEX)
  return()
endif()

add_library(petsch2_bench STATIC bench/kernel.cpp bench/measure.cpp bench/problem.cpp bench/shapes.cpp)
set_source_files_properties(bench/kernel.cpp PROPERTIES COMPILE_OPTIONS -ffast-math)
target_link_libraries(petsch2_bench PUBLIC petsch2_model_problem petsch2_bem_geometry petsch2_blas)

petsch2_add_driver(bench_machine bench/machine.cpp LINK petsch2_bench FOLDER bench)
petsch2_add_driver(bench_h2 bench/h2.cpp LINK petsch2_bench FOLDER bench)
set(ideal_machine bench/timed_tasks.cpp bench/timed_processes.cpp)
petsch2_add_driver(bench_bound bench/h2.cpp ${ideal_machine} LINK petsch2_objects petsch2_bench FOLDER bench)
petsch2_add_driver(bench_krige_bound $<TARGET_OBJECTS:h2-krige> ${ideal_machine} FOLDER bench
                   LINK petsch2_objects $<TARGET_PROPERTY:h2-krige,LINK_LIBRARIES>)
petsch2_add_driver(bench_dense bench/dense.cpp LINK petsch2_bench FOLDER bench)
petsch2_add_driver(bench_evaluation bench/evaluation.cpp LINK petsch2_bench FOLDER bench)
petsch2_add_driver(bench_kernels bench/kernels.cpp LINK petsch2_bench FOLDER bench)
petsch2_add_driver(error_split bench/paper/error_split.cpp LINK petsch2_model_problem FOLDER bench)

find_library(HMAT_LIBRARY hmat)
find_path(HMAT_INCLUDE_DIR hmat/hmat.h)
if(HMAT_LIBRARY AND HMAT_INCLUDE_DIR)
  petsch2_add_driver(bench_hmat bench/hmat.cpp LINK petsch2_bench ${HMAT_LIBRARY} FOLDER bench)
  target_include_directories(bench_hmat SYSTEM PRIVATE ${HMAT_INCLUDE_DIR})
endif()
