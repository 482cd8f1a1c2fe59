// The matrices that take the triangles' charges to potentials, in units where a unit charge has the potential 1/r.
// Each process gives its own triangles and points. The matrices come back assembled, with the options applied. Collective.
#pragma once

#include "common/driver.hpp"
#include "torus.hpp"

#include <span>

namespace bem {

// Galerkin's method with a constant density on each triangle: A_ij is the mean of 1/r over triangles i and j, and A is SPD.
// Two triangles are near, and integrated accurately, within the sum of their radii, each times its `near`. Others get three points each.
PetscErrorCode create_galerkin_matrix(std::span<const Triangle> triangles, std::span<const double> near, Mat *A);

// The paper's rule: A_ij = 1 / |c_i - c_j| on centroids. It is declared SPD, as the paper takes it to be, so a diagonal
// that leaves it indefinite makes PCH2MG fail at once and say so.
PetscErrorCode create_centroid_matrix(std::span<const Triangle> triangles, Diagonal diagonal, Mat *A);

// Row i gives the potential at point i, however close to the surface. Its options have the prefix `potential_`.
PetscErrorCode create_potential_matrix(std::span<const Point> points, std::span<const Triangle> triangles, std::span<const double> near,
                                       Mat *A);

} // namespace bem
