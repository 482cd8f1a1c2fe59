#include "problem.hpp"

#include "bem/torus.hpp"
#include "common/model_problem.hpp"

#include <algorithm>
#include <cmath>
#include <fstream>
#include <numbers>
#include <numeric>

namespace bench {
namespace {

constexpr PetscInt sampled_rows = 200;

PetscErrorCode take_model_points(const driver::ModelProblem &model, Problem &problem)
{
  PetscInt end = 0;

  PetscFunctionBeginUser;
  PetscCheck(model.dim <= 3, PETSC_COMM_WORLD, PETSC_ERR_ARG_OUTOFRANGE, "The benchmark takes -dim 1, 2 or 3");
  problem.dim = model.dim;
  problem.size = model.size;
  PetscCall(driver::split_rows(problem.size, &problem.first_row, &end));
  const std::vector<double> coordinates = model.points(problem.first_row, end);
  for (size_t at = 0; at < coordinates.size(); at += model.dim) {
    Point point{};
    std::copy_n(&coordinates[at], model.dim, point.begin());
    problem.points.push_back(point);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode read_points(const char *path, Problem &problem)
{
  constexpr std::streamoff record = sizeof(Point);
  std::ifstream file(path, std::ios::binary | std::ios::ate);
  const std::streamoff bytes = file.tellg();
  PetscInt end = 0;

  PetscFunctionBeginUser;
  PetscCheck(bytes > 0 && bytes % record == 0, PETSC_COMM_WORLD, PETSC_ERR_FILE_READ, "%s is not a file of three doubles a point", path);
  problem.size = static_cast<PetscInt>(bytes / record);
  PetscCall(driver::split_rows(problem.size, &problem.first_row, &end));
  file.seekg(problem.first_row * record);
  for (PetscInt row = problem.first_row; row < end; row++) {
    Point point{};
    PetscCheck(file.read(reinterpret_cast<char *>(point.data()), record), PETSC_COMM_SELF, PETSC_ERR_FILE_READ, "Cannot read %s", path);
    problem.points.push_back(point);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode take_torus(PetscInt triangles, Problem &problem)
{
  const std::vector<bem::Triangle> torus = bem::wavy_torus(triangles);
  PetscInt end = 0;

  PetscFunctionBeginUser;
  problem.kernel = {MAT_H2_LAPLACE_3D, 1};
  problem.c = 0;
  problem.size = static_cast<PetscInt>(torus.size());
  PetscCall(driver::split_rows(problem.size, &problem.first_row, &end));
  for (PetscInt row = problem.first_row; row < end; row++) {
    const bem::Point centroid = torus[row].centroid();
    problem.points.push_back({centroid.x, centroid.y, centroid.z});
    problem.d.push_back(bem::centroid_rule_diagonal(torus[row], bem::Diagonal::exact) / (4 * std::numbers::pi));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

} // namespace

PetscErrorCode Problem::set_from_options()
{
  driver::ModelProblem model;
  std::array<char, PETSC_MAX_PATH_LEN> path{};
  PetscInt triangles = 0;

  PetscFunctionBeginUser;
  PetscCall(model.set_from_options());
  kernel = {model.kernel, model.length()};
  c = model.c;
  PetscOptionsBegin(PETSC_COMM_WORLD, nullptr, "Other point sets", nullptr);
  PetscCall(PetscOptionsString("-points", "File of raw doubles, x y z for each point", nullptr, "", path.data(), path.size(), nullptr));
  PetscCall(PetscOptionsInt("-torus", "Triangles of the wavy torus, with the Laplace kernel", nullptr, 0, &triangles, nullptr));
  PetscOptionsEnd();
  if (triangles > 0) PetscCall(take_torus(triangles, *this));
  else if (path[0] != '\0') PetscCall(read_points(path.data(), *this));
  else PetscCall(take_model_points(model, *this));
  PetscFunctionReturn(PETSC_SUCCESS);
}

std::vector<double> Problem::interleaved(PetscInt coordinates) const
{
  std::vector<double> values(points.size() * coordinates);
  for (size_t i = 0; i < points.size(); i++) std::copy_n(points[i].begin(), coordinates, &values[i * coordinates]);
  return values;
}

PetscErrorCode Problem::sampled_residual(Vec b, Vec x, double *relative) const
{
  const PetscInt count = std::min(size, sampled_rows);
  std::vector<Point> targets(count, Point{});
  std::vector<double> residual(count + 1, 0); // and then the sum of b_i^2
  std::vector<double> entries(points.size());
  const double *b_values = nullptr;
  const double *x_values = nullptr;

  PetscFunctionBeginUser;
  PetscCall(VecGetArrayRead(b, &b_values));
  PetscCall(VecGetArrayRead(x, &x_values));
  for (PetscInt k = 0; k < count; k++) {
    // One row from each of `count` equal runs; the golden ratio keeps them off any one line of a grid.
    const double place = static_cast<double>(k) + std::fmod(static_cast<double>(k) * std::numbers::phi, 1);
    const PetscInt row = static_cast<PetscInt>(place * static_cast<double>(size) / static_cast<double>(count)) - first_row;
    if (row < 0 || row >= local_size()) continue;
    targets[k] = points[row];
    residual[k] = b_values[row] - diagonal_term(row) * x_values[row];
    residual[count] += b_values[row] * b_values[row];
  }
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, targets.data(), static_cast<int>(3 * count), MPI_DOUBLE, MPI_SUM, PETSC_COMM_WORLD));
  for (PetscInt k = 0; k < count; k++) {
    kernel.evaluate(points, 0, points.size(), targets[k], entries.data());
    residual[k] -= std::transform_reduce(entries.begin(), entries.end(), x_values, 0.0);
  }
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, residual.data(), static_cast<int>(count + 1), MPI_DOUBLE, MPI_SUM, PETSC_COMM_WORLD));
  *relative = std::sqrt(std::transform_reduce(residual.begin(), residual.end() - 1, residual.begin(), 0.0) / residual[count]);
  PetscCall(VecRestoreArrayRead(x, &x_values));
  PetscCall(VecRestoreArrayRead(b, &b_values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

} // namespace bench
