/*
  Runs a program that was written for MATHTOOL on MATH2. Include it after PETSc's headers, or compile with
  `-include petsch2_htool.h`. It works whether or not PETSc was built with Htool. See docs/migrating.md.
*/
#ifndef PETSCH2_HTOOL_H
#define PETSCH2_HTOOL_H

#include <petsch2.h>

PETSCH2_EXTERN PetscErrorCode PetscH2HtoolCreateFromKernel(MPI_Comm comm, PetscInt m, PetscInt n, PetscInt M, PetscInt N, PetscInt dim,
                                                           const PetscReal targets[], const PetscReal sources[], MatH2KernelFn *kernel,
                                                           void *ctx, Mat *A);
PETSCH2_EXTERN PetscErrorCode PetscH2HtoolGetPermutationSource(Mat A, IS *identity);
PETSCH2_EXTERN PetscErrorCode PetscH2HtoolGetPermutationTarget(Mat A, IS *identity);
PETSCH2_EXTERN PetscErrorCode PetscH2HtoolIgnoreFlag(Mat A, PetscBool flag);

typedef MatH2KernelFn *PetscH2HtoolKernel; /* NOLINT(modernize-*): plain C */

#undef MATHTOOL
#define MATHTOOL                     MATH2
#define MatHtoolKernel               PetscH2HtoolKernel
#define MatHtoolKernelFn             MatH2KernelFn
#define MatCreateHtoolFromKernel     PetscH2HtoolCreateFromKernel
#define MatHtoolSetKernel            MatH2SetKernel
#define MatHtoolGetPermutationSource PetscH2HtoolGetPermutationSource
#define MatHtoolGetPermutationTarget PetscH2HtoolGetPermutationTarget
#define MatHtoolUsePermutation       PetscH2HtoolIgnoreFlag
#define MatHtoolUseRecompression     PetscH2HtoolIgnoreFlag
/* From PETSc 3.26 on, the other MatHtool functions are always there, and call the methods of the matrix. */

#endif
