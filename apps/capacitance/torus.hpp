// The wavy torus of the H2-MG paper, and the diagonals that go with its centroid rule.
#pragma once

#include "geometry/shapes.hpp"

#include <cstddef>
#include <vector>

namespace bem {

// Where the authors' program puts its point source.
inline constexpr Point torus_source{0, 0, 30};

// A tube of radius `tube` around the curve of radius `centre + wave sin 5u`, on a grid of 3 m x m cells, each cut in two.
// The number of triangles, 6 m^2, is the nearest to `triangles` with m >= 3. Normals point outward.
std::vector<Triangle> wavy_torus(std::size_t triangles, double centre = 3, double tube = 1, double wave = 0.3);

enum class Diagonal {
  exact,   // the mean of 1/r over the triangle, seen from its centroid
  paper,   // 1/R, with R the mean distance from centroid to corners; leaves the matrix indefinite
  constant // 1/R with R = 0.01, as in the authors' program
};

// The diagonal entry of the matrix 1 / |c_i - c_j| on centroids, whose unknowns are the triangles' charges.
double centroid_rule_diagonal(const Triangle &triangle, Diagonal kind);

} // namespace bem
