/*
  petsch2: the boundary integral operators of Laplace's and Helmholtz's equations in space, as MATH2.

  Each function's manual page stands above its declaration.
*/
#ifndef PETSCH2_BEM_H
#define PETSCH2_BEM_H

#include <petsch2.h>

/* NOLINTBEGIN(modernize-*): this header is plain C */

/*E
  MatH2LayerType - The kernel of a boundary operator, for a target x and a source y

  `MAT_H2_SINGLE_LAYER`         - G = exp(i k r) / (4 pi r), with r = |x - y|
  `MAT_H2_DOUBLE_LAYER`         - its derivative along the normal at y
  `MAT_H2_ADJOINT_DOUBLE_LAYER` - its derivative along the normal at x
  `MAT_H2_COMBINED_FIELD`       - the double layer plus a multiple of the single layer; see `MatH2BoundarySetCoupling()`
E*/
typedef enum { MAT_H2_SINGLE_LAYER, MAT_H2_DOUBLE_LAYER, MAT_H2_ADJOINT_DOUBLE_LAYER, MAT_H2_COMBINED_FIELD } MatH2LayerType;
PETSCH2_EXTERN const char *const MatH2LayerTypes[];

/*@C
  MatCreateH2Boundary - Creates the `MATH2` of a layer on flat panels, as seen from panels or from points

  Collective

  `m`, `n`               - the numbers of this process's targets and sources, which are its rows and columns
  `target_corners`       - 3 for triangles, 4 for quadrilaterals, or 1 for points
  `source_corners`       - 3 or 4. A quadrilateral is flat and convex, or repeats a corner and is a triangle
  `targets`, `sources`   - x, y and z of each corner of each, which are copied. They may be one array
  `wavenumber`           - 0 for Laplace's equation. Any other needs complex scalars, and sides of at most half a wavelength

  Entry (i, j) is the mean of the kernel over target i and source j, which is Galerkin's method for constant densities. So an unknown is
  its panel's density times its area, and a row is the mean value on its target. Where the targets are the sources, Laplace's single
  layer is SPD, and Helmholtz's symmetric. A point may lie anywhere.

  A normal points to the side from which the corners run counterclockwise. Where normals matter, two neighbours of opposite orientation
  are refused. On the surface the derivatives are principal values, to which `MatH2BoundarySetIdentity()` adds the jump.

  The matrix comes back unassembled, as from `MatCreateH2()`. Each setter below leaves it so too.
@*/
PETSCH2_EXTERN PetscErrorCode MatCreateH2Boundary(MPI_Comm comm, PetscInt m, PetscInt n, PetscInt target_corners, PetscInt source_corners,
                                                  const PetscReal targets[], const PetscReal sources[], MatH2LayerType type,
                                                  PetscReal wavenumber, Mat *A);

/*@C
  MatH2BoundarySetIdentity - Adds (c + d[i]) times the density on target i to row i

  Collective

  `d` may be `NULL`. This is (c + d[i]) / area in the column whose panel is that target, if there is one. On the side to which the normals
  point, a double layer or a combined field has c = 1/2, and the adjoint c = -1/2. The other side has the opposite signs.
@*/
PETSCH2_EXTERN PetscErrorCode MatH2BoundarySetIdentity(Mat A, PetscReal c, const PetscReal d[]);

/*@C
  MatH2BoundarySetDirections - Makes rows give the product of the potential's gradient with a vector

  Collective

  `directions` has three numbers for each of this process's targets, and replaces the normals of an adjoint double layer. A row whose vector
  is zero gives the potential itself, as all do for `NULL`. At a point, any layer takes any vector. On a panel it must be a multiple of the
  normal, and the layer a single one.
@*/
PETSCH2_EXTERN PetscErrorCode MatH2BoundarySetDirections(Mat A, const PetscReal directions[]);

/*@C
  MatH2BoundarySetCoupling - Sets the multiple of the single layer in a combined field

  Collective

  With R half the diagonal of the box around the sources, the default is -i max(k, 1 / R), or 1 / R for Laplace's equation. The exterior
  Dirichlet problem then has one solution at every wavenumber. Give an operator and its potentials the same.
@*/
PETSCH2_EXTERN PetscErrorCode MatH2BoundarySetCoupling(Mat A, PetscScalar coupling);

/*@C
  MatH2BoundarySetNearField - Sets how far the accurate integrals reach

  Collective

  A panel reaches its radius times `factor`, which is 2 by default, and times its own factor unless that array is `NULL`. The product must
  be at least 1. Two panels are near within the sum of their reaches, and a point within twice the panel's. All other entries take three or
  four nodes on a panel, with a relative error of about 0.02 (radius / distance)^3. Near ones have five digits, and gain more as the factor
  grows.
@*/
PETSCH2_EXTERN PetscErrorCode MatH2BoundarySetNearField(Mat A, PetscReal factor, const PetscReal target_factors[],
                                                        const PetscReal source_factors[]);

/* NOLINTEND(modernize-*) */

#endif
