# The model problems of the paper and the benchmarks, and their driver, which is not installed.
add_library(petsch2_model_problem STATIC apps/model/model_problem.cpp)
target_link_libraries(petsch2_model_problem PUBLIC petsch2_driver)

petsch2_add_driver(ex2 apps/model/main.cpp LINK petsch2_model_problem)
