// The matrices that take the elements' charges to potentials, in units where a unit charge has the potential 1/r.
// Each process gives its own elements and points. The matrices come back assembled, with the options applied. Collective.
#pragma once

#include "common/driver.hpp"
#include "mesh/elements.hpp"
#include "torus.hpp"

namespace bem {

// Galerkin's method with a constant density on each element: A_ij is the mean of 1/r over elements i and j, and A is SPD.
// The row of an interface is instead a multiple of its free charge, and A is then not symmetric.
// Two elements are near, and integrated accurately, within the sum of their radii, each times its `near`. Others get a few nodes each.
PetscErrorCode create_galerkin_matrix(std::span<const Element> elements, std::span<const double> near, double tolerance, PetscInt leaf_size,
                                      Mat *A);

// The paper's rule on triangles: A_ij = 1 / |c_i - c_j| on centroids. It is declared SPD, as the paper takes it to be, so a diagonal
// that leaves it indefinite makes PCH2MG fail at once and say so.
PetscErrorCode create_centroid_matrix(std::span<const Element> elements, Diagonal diagonal, double tolerance, Mat *A);

// These two are meant for one product, and store no blocks.

// Row i gives the potential at point i, however close to the surface; or with `directions`, the field along direction i.
PetscErrorCode create_probe_matrix(std::span<const Point> points, std::span<const Point> directions, std::span<const Element> elements,
                                   std::span<const double> near, const char *prefix, double tolerance, Mat *A);

// Row i gives the free charge on the element rows[i], which lies between two media. Its options have the prefix `flux_`.
PetscErrorCode create_free_charge_matrix(std::span<const std::size_t> rows, std::span<const Element> elements, std::span<const double> near,
                                         double tolerance, Mat *A);

} // namespace bem
