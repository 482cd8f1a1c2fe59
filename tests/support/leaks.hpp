// PETSc does not free its own work arrays when an error leaves MatSetFromOptions() or PCSetFromOptions().
#pragma once

#ifdef __SANITIZE_ADDRESS__
  #include <sanitizer/lsan_interface.h>
using PetscLeaksHere = __lsan::ScopedDisabler;
#else
struct PetscLeaksHere {};
#endif
