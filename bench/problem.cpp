#include "problem.hpp"

#include "capacitance/torus.hpp"
#include "measure.hpp"
#include "model/model_problem.hpp"
#include "shapes.hpp"

#include <algorithm>
#include <cmath>
#include <fstream>
#include <numbers>
#include <numeric>

namespace bench {
namespace {

constexpr PetscInt sampled_rows = 200;
constexpr std::uint64_t nugget_seed = 1ULL << 40U; // apart from the points' seeds

PetscErrorCode set_sizes(PetscInt size, PetscInt dim, Problem &problem, PetscInt *end)
{
  PetscFunctionBeginUser;
  PetscCheck(dim <= PetscInt{most_dimensions}, PETSC_COMM_WORLD, PETSC_ERR_ARG_OUTOFRANGE, "The benchmark takes -dim up to %zu",
             most_dimensions);
  problem.size = size;
  problem.dim = dim;
  problem.points.axes.resize(std::max<size_t>(3, dim));
  PetscCall(driver::split_rows(size, &problem.first_row, end));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode take_shape(const Shape &shape, const driver::ModelProblem &model, PetscInt seed, Problem &problem)
{
  Random random(seed);
  PetscInt end = 0;

  PetscFunctionBeginUser;
  PetscCall(set_sizes(model.size, shape.dim > 0 ? static_cast<PetscInt>(shape.dim) : model.dim, problem, &end));
  const Sampler sample = shape.sampler(random, problem.size, problem.dim);
  for (PetscInt row = 0; row < end; row++) {
    const Point point = sample(row);
    if (row >= problem.first_row) problem.points.push_back(point);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode take_model_points(const driver::ModelProblem &model, Problem &problem)
{
  PetscInt end = 0;

  PetscFunctionBeginUser;
  PetscCall(set_sizes(model.size, model.dim, problem, &end));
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
  constexpr std::streamoff record = 3 * sizeof(double);
  std::ifstream file(path, std::ios::binary | std::ios::ate);
  const std::streamoff bytes = file.tellg();
  PetscInt end = 0;

  PetscFunctionBeginUser;
  PetscCheck(bytes > 0 && bytes % record == 0, PETSC_COMM_WORLD, PETSC_ERR_FILE_READ, "%s is not a file of three doubles a point", path);
  PetscCall(set_sizes(static_cast<PetscInt>(bytes / record), 3, problem, &end));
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
  PetscCall(set_sizes(static_cast<PetscInt>(torus.size()), 3, problem, &end));
  for (PetscInt row = problem.first_row; row < end; row++) {
    const bem::Point centroid = torus[row].centroid();
    problem.points.push_back({centroid.x, centroid.y, centroid.z});
    problem.d.push_back(bem::centroid_rule_diagonal(torus[row], bem::Diagonal::exact) / (4 * std::numbers::pi));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode choose_points(const driver::ModelProblem &model, Problem &problem)
{
  std::array<char, PETSC_MAX_PATH_LEN> path{};
  std::vector<const char *> names{"grid"};
  PetscInt shape = 0;
  PetscInt seed = 1;
  PetscInt triangles = 0;

  PetscFunctionBeginUser;
  for (const Shape &known : shapes()) names.push_back(known.name);
  PetscOptionsBegin(PETSC_COMM_WORLD, nullptr, "Other point sets", nullptr);
  PetscCall(PetscOptionsEList("-shape", "Only grid and uniform take -dim", nullptr, names.data(), static_cast<PetscInt>(names.size()),
                              names[0], &shape, nullptr));
  PetscCall(PetscOptionsInt("-seed", "Each gives other points of the shape", nullptr, seed, &seed, nullptr));
  PetscCall(PetscOptionsString("-points", "File of raw doubles, x y z for each point", nullptr, "", path.data(), path.size(), nullptr));
  PetscCall(PetscOptionsInt("-torus", "Triangles of the wavy torus, with the Laplace kernel", nullptr, 0, &triangles, nullptr));
  PetscOptionsEnd();
  if (triangles > 0) PetscCall(take_torus(triangles, problem));
  else if (path[0] != '\0') PetscCall(read_points(path.data(), problem));
  else if (shape > 0) PetscCall(take_shape(shapes()[shape - 1], model, seed, problem));
  else PetscCall(take_model_points(model, problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

// Replaces c by a nugget for each point, log-uniform from c to `largest`.
PetscErrorCode vary_nugget(double largest, Problem &problem)
{
  Random random(nugget_seed);

  PetscFunctionBeginUser;
  PetscCheck(0 < problem.c && problem.c <= largest, PETSC_COMM_WORLD, PETSC_ERR_ARG_OUTOFRANGE, "Give 0 < -nugget <= -nugget_max");
  for (PetscInt row = 0; row < problem.first_row; row++) random.uniform();
  problem.d.resize(problem.points.size());
  for (double &nugget : problem.d) nugget = random.log_uniform(problem.c, largest);
  problem.c = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

} // namespace

PetscErrorCode Problem::set_from_options()
{
  driver::ModelProblem model;
  PetscReal largest_nugget = 0;
  PetscBool varies = PETSC_FALSE;

  PetscFunctionBeginUser;
  PetscCall(model.set_from_options());
  kernel = {model.kernel, model.length()};
  c = model.c;
  PetscOptionsBegin(PETSC_COMM_WORLD, nullptr, "Length and nugget", nullptr);
  PetscCall(PetscOptionsReal("-length", "The named kernel's length, in place of -sigma", nullptr, kernel.length, &kernel.length, nullptr));
  PetscCall(PetscOptionsReal("-nugget", "The same as -c", nullptr, c, &c, nullptr));
  PetscCall(PetscOptionsReal("-nugget_max", "Give each point its own nugget, log-uniform from -nugget to this", nullptr, largest_nugget,
                             &largest_nugget, &varies));
  PetscOptionsEnd();
  PetscCheck(kernel.length > 0 && c >= 0, PETSC_COMM_WORLD, PETSC_ERR_ARG_OUTOFRANGE, "Give -length > 0 and -nugget >= 0");
  is_sum = flag("-sum");
  if (is_sum) kernel = {MAT_H2_LAPLACE_3D, 1}, c = 0;
  PetscCall(choose_points(model, *this));
  if (varies) PetscCall(vary_nugget(largest_nugget, *this));
  PetscFunctionReturn(PETSC_SUCCESS);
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
  PetscCallMPI(
      MPI_Allreduce(MPI_IN_PLACE, targets.data(), static_cast<int>(most_dimensions * count), MPI_DOUBLE, MPI_SUM, PETSC_COMM_WORLD));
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
