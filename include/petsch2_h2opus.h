/*
  Runs a program that was written for MATH2OPUS and PCH2OPUS on MATH2 and PCH2MG. Include it after PETSc's headers, or
  compile with `-include petsch2_h2opus.h`. It works whether or not PETSc was built with H2Opus. See docs/migrating.md.
*/
#ifndef PETSCH2_H2OPUS_H
#define PETSCH2_H2OPUS_H

#include <petsch2.h>

PETSCH2_EXTERN PetscErrorCode PetscH2OpusCreateFromKernel(MPI_Comm comm, PetscInt m, PetscInt n, PetscInt M, PetscInt N, PetscInt dim,
                                                          const PetscReal points[], PetscBool distributed, MatH2PointKernelFn *kernel,
                                                          void *ctx, PetscReal eta, PetscInt leaf_size, PetscInt order, Mat *A);
PETSCH2_EXTERN PetscErrorCode PetscH2OpusCreateFromMat(Mat B, PetscInt dim, const PetscReal points[], PetscBool distributed, PetscReal eta,
                                                       PetscInt leaf_size, PetscInt max_rank, PetscInt samples, PetscReal tolerance,
                                                       Mat *A);
PETSCH2_EXTERN PetscErrorCode PetscH2OpusOrthogonalize(Mat A);
PETSCH2_EXTERN PetscErrorCode PetscH2OpusCompress(Mat A, PetscReal tolerance);
PETSCH2_EXTERN PetscErrorCode PetscH2OpusLowRankUpdate(Mat A, Mat U, Mat V, PetscScalar s);

typedef MatH2PointKernelFn *PetscH2OpusKernel; /* NOLINT(modernize-*): plain C */

#undef MATH2OPUS
#undef PCH2OPUS
#define MATH2OPUS                 MATH2
#define PCH2OPUS                  PCH2MG
#define MatH2OpusKernel           PetscH2OpusKernel
#define MatH2OpusKernelFn         MatH2PointKernelFn
#define MatCreateH2OpusFromKernel PetscH2OpusCreateFromKernel
#define MatCreateH2OpusFromMat    PetscH2OpusCreateFromMat
#define MatH2OpusOrthogonalize    PetscH2OpusOrthogonalize
#define MatH2OpusCompress         PetscH2OpusCompress
#define MatH2OpusLowRankUpdate    PetscH2OpusLowRankUpdate

#endif
