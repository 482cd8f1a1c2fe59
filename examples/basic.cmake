petsch2_add_driver(ex1 examples/ex1.c)
