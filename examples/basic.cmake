add_library(petsch2_model_problem STATIC examples/common/model_problem.cpp)
target_link_libraries(petsch2_model_problem PUBLIC petsch2_driver)

petsch2_add_driver(ex1 examples/ex1.c)
petsch2_add_driver(ex2 examples/ex2.cpp LINK petsch2_model_problem)
