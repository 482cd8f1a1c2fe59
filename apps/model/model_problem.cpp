#include "model_problem.hpp"

#include <array>
#include <cmath>
#include <cstdint>
#include <numbers>

namespace driver {
namespace {

constexpr std::uint64_t stream_of_points = 0;

// The output function of the SplitMix64 generator.
std::uint64_t mix(std::uint64_t z)
{
  z = (z ^ (z >> 30U)) * 0xbf58476d1ce4e5b9;
  z = (z ^ (z >> 27U)) * 0x94d049bb133111eb;
  return z ^ (z >> 31U);
}

// Number `index` of a stream that is uniform on (0, 1].
double uniform(std::uint64_t stream, std::uint64_t index)
{
  return static_cast<double>((mix(mix(stream) + (index + 1) * 0x9e3779b97f4a7c15) >> 11U) + 1) * 0x1p-53;
}

PetscErrorCode fill_random(Vec v, PetscInt seed, double (*draw)(std::uint64_t stream, std::uint64_t row))
{
  PetscInt begin = 0;
  PetscInt end = 0;
  PetscScalar *values = nullptr;

  PetscFunctionBeginUser;
  PetscCall(VecGetOwnershipRange(v, &begin, &end));
  PetscCall(VecGetArrayWrite(v, &values));
  for (PetscInt row = begin; row < end; row++) values[row - begin] = draw(stream_of_points + 1 + seed, row);
  PetscCall(VecRestoreArrayWrite(v, &values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

// Clusters are 0.002 to 0.2 wide, evenly in the logarithm, and the first ones hold the most points.
double clustered_coordinate(PetscInt clusters, PetscInt row, PetscInt axis)
{
  constexpr std::uint64_t stream_of_clusters = ~std::uint64_t{0};
  const auto of_row = [&](std::uint64_t k) { return uniform(mix(stream_of_clusters - 1) + k, row); };
  const auto cluster = static_cast<std::uint64_t>(std::ceil(static_cast<double>(clusters) * std::pow(of_row(0), 2)));
  const auto of_cluster = [&](std::uint64_t k) { return uniform(mix(stream_of_clusters) + k, cluster); };
  const double width = 0.2 * std::pow(0.01, of_cluster(0));
  return width / 2 + (1 - width) * of_cluster(1 + axis) + width * (of_row(1 + 2 * axis) - of_row(2 + 2 * axis)) / 2;
}

PetscInt grid_side(PetscInt size, PetscInt dim)
{
  auto side = static_cast<PetscInt>(std::pow(size, 1.0 / static_cast<double>(dim)));
  while (std::pow(side, dim) < static_cast<double>(size)) side++;
  return side;
}

} // namespace

PetscErrorCode ModelProblem::set_from_options()
{
  constexpr std::array names{"gaussian", "exponential", "matern32", "matern52"};
  constexpr std::array kernels{MAT_H2_GAUSSIAN, MAT_H2_EXPONENTIAL, MAT_H2_MATERN32, MAT_H2_MATERN52};
  PetscInt choice = 0;
  PetscBool random = PETSC_FALSE;

  PetscFunctionBeginUser;
  PetscOptionsBegin(PETSC_COMM_WORLD, nullptr, "Model problem", nullptr);
  PetscCall(PetscOptionsEList("-kernel", "exp(-r^2/sigma), exp(-r/sigma), or a Matern kernel of length sigma", nullptr, names.data(),
                              names.size(), names[0], &choice, nullptr));
  PetscCall(PetscOptionsReal("-sigma", "Width of the kernel", nullptr, sigma, &sigma, nullptr));
  PetscCall(PetscOptionsReal("-c", "Added to the diagonal", nullptr, c, &c, nullptr));
  PetscCall(PetscOptionsInt("-n", "Number of points", nullptr, size, &size, nullptr));
  PetscCall(PetscOptionsInt("-dim", "Dimension of the unit cube that holds them", nullptr, dim, &dim, nullptr));
  PetscCall(PetscOptionsBool("-random_points", "Uniformly random points in place of a grid", nullptr, random, &random, nullptr));
  PetscCall(PetscOptionsInt("-clusters", "Or random points in this many clusters of unequal sizes", nullptr, clusters, &clusters, nullptr));
  PetscOptionsEnd();
  kernel = kernels.at(choice);
  random_points = random == PETSC_TRUE;
  PetscCheck(sigma > 0 && std::isfinite(sigma), PETSC_COMM_WORLD, PETSC_ERR_ARG_OUTOFRANGE, "-sigma must be positive, not %g",
             double{sigma});
  PetscCheck(c >= 0 && std::isfinite(c), PETSC_COMM_WORLD, PETSC_ERR_ARG_OUTOFRANGE, "-c must be zero or positive, not %g", double{c});
  PetscCheck(size >= 1, PETSC_COMM_WORLD, PETSC_ERR_ARG_OUTOFRANGE, "-n must be at least 1, not %" PetscInt_FMT, size);
  PetscCheck(clusters >= 0, PETSC_COMM_WORLD, PETSC_ERR_ARG_OUTOFRANGE, "-clusters must not be negative");
  PetscCheck(dim >= 1 && dim <= 16, PETSC_COMM_WORLD, PETSC_ERR_ARG_OUTOFRANGE, "-dim must be from 1 to 16, not %" PetscInt_FMT, dim);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscReal ModelProblem::length() const
{
  return kernel == MAT_H2_GAUSSIAN ? std::sqrt(sigma / 2) : sigma;
}

std::vector<PetscReal> ModelProblem::points(PetscInt begin, PetscInt end) const
{
  const PetscInt side = grid_side(size, dim);
  const double spacing = side > 1 ? 1.0 / static_cast<double>(side - 1) : 0;
  std::vector<PetscReal> coordinates;
  coordinates.reserve(static_cast<size_t>(end - begin) * dim);
  for (PetscInt row = begin; row < end; row++) {
    for (PetscInt axis = 0, digits = row; axis < dim; axis++, digits /= side) {
      const std::uint64_t index = static_cast<std::uint64_t>(row) * dim + axis;
      if (clusters > 0) coordinates.push_back(clustered_coordinate(clusters, row, axis));
      else coordinates.push_back(random_points ? uniform(stream_of_points, index) : spacing * static_cast<double>(digits % side));
    }
  }
  return coordinates;
}

PetscErrorCode split_rows(PetscInt size, PetscInt *begin, PetscInt *end)
{
  PetscInt count = PETSC_DECIDE;

  PetscFunctionBeginUser;
  PetscCall(PetscSplitOwnership(PETSC_COMM_WORLD, &count, &size));
  PetscCallMPI(MPI_Scan(&count, end, 1, MPIU_INT, MPI_SUM, PETSC_COMM_WORLD));
  *begin = *end - count;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode fill_normal(Vec v, PetscInt seed)
{
  return fill_random(v, seed, [](std::uint64_t stream, std::uint64_t row) { // Box and Muller's transform
    return std::sqrt(-2 * std::log(uniform(stream, 2 * row))) * std::cos(2 * std::numbers::pi * uniform(stream, 2 * row + 1));
  });
}

PetscErrorCode fill_uniform(Vec v, PetscInt seed)
{
  return fill_random(v, seed, uniform);
}

} // namespace driver
