petsch2_add_driver(ex1 examples/ex1.c)
petsch2_add_driver(callback examples/callback.c)
