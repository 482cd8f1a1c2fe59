// Skeletons that all the cells of a band share, against direct sums.
#include "support/checks.hpp"

using namespace support;

namespace {

testing::AssertionResult shares(Mat A)
{
  return mentions(view_of(A), {"shared skeletons"});
}

Problem plain(Cloud points, MatH2KernelType type, Real tolerance)
{
  return {
      .points = std::move(points), .type = type, .length = 0.2, .nugget = 0, .tolerance = tolerance, .options = "-mat_h2_keep_definite 0"};
}

void expect_shared_and_right(Problem problem)
{
  SCOPED_TRACE(testing::Message() << MatH2KernelTypes[problem.type] << " in " << problem.points.dim << " dimensions, to "
                                  << problem.tolerance);
  const System system(std::move(problem));
  EXPECT_TRUE(shares(system));
  EXPECT_LE(ProductCheck(system).error(), system.problem.tolerance);
}

TEST(Shared, skeletons_meet_the_tolerance)
{
  Cloud uneven = cube(1000);
  const Cloud crowd = cube(1000, 2, 2);
  for (PetscInt i = 0; i < crowd.size(); ++i) uneven.add({0.501 + 0.01 * crowd[i][0], 0.26 + 0.01 * crowd[i][1]});
  for (const MatH2KernelType type : {MAT_H2_GAUSSIAN, MAT_H2_EXPONENTIAL, MAT_H2_LAPLACE_3D, MAT_H2_THIN_PLATE_SPLINE}) {
    expect_shared_and_right(plain(cube(1000, 1), type, 1e-12));
    expect_shared_and_right(plain(grid(2025), type, 1e-9));
    expect_shared_and_right(plain(uneven, type, 1e-6));
  }
  expect_shared_and_right(plain(cube(2500, 3), MAT_H2_MATERN32, 1e-3));
}

// Large skeletons have their blocks factored.
TEST(Shared, factored_blocks_meet_the_tolerance)
{
  constexpr PetscInt n = 24000;
  const System system(plain(cube(n, 3), MAT_H2_MATERN32, 1e-6));
  ASSERT_TRUE(shares(system));
  const Values x = Random(1).values(n), y = times(system, x);
  Real error = 0, size = 0;
  for (PetscInt i = 0; i < n; i += 193) {
    Scalar sum = 0;
    for (PetscInt j = 0; j < n; ++j) {
      const Scalar entry = system.entry(i, j);
      sum += entry * x[j], size += std::norm(entry);
    }
    error += std::norm(y[i] - sum);
  }
  EXPECT_LE(std::sqrt(error / size), 1e-6);
  const Values z = Random(2).values(n);
  EXPECT_LE(std::abs(dot(z, y) - dot(times(system, z), x)), 1e-12 * norm(z) * norm(y));
}

TEST(Shared, skeletons_serve_two_sets_of_points_both_ways)
{
  Problem problem = plain(grid(1600), MAT_H2_MATERN32, 1e-7);
  problem.sources = cube(2000).scaled(0.7);
  expect_shared_and_right(problem);
  const System system(problem);
  const Values x = Random(1).values(system.rows());
  EXPECT_LE(relative_distance(transpose_times(system, x), transpose(system.dense()) * x), 1e-6);
}

TEST(Shared, skeletons_lose_no_digits_in_map_coordinates)
{
  Cloud points = cube(2000);
  for (PetscInt i = 0; i < points.size(); ++i) points[i][0] += 5e5, points[i][1] -= 4e6;
  expect_shared_and_right(plain(points, MAT_H2_EXPONENTIAL, 1e-11));
}

TEST(Shared, cells_keep_their_own_skeletons_on_curves_and_surfaces_and_under_a_small_eta)
{
  EXPECT_FALSE(shares(System(plain(spiral(2000, 3), MAT_H2_EXPONENTIAL, 1e-4))));
  EXPECT_FALSE(shares(System(plain(sphere(4000), MAT_H2_EXPONENTIAL, 1e-3))));
  EXPECT_FALSE(shares(System({.points = cube(2000), .options = "-mat_h2_eta 2.9"})));
  EXPECT_TRUE(shares(System({.points = cube(2000), .options = "-mat_h2_eta 3"})));
}

} // namespace
