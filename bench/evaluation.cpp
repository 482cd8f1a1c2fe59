#include "callback.hpp"
#include "measure.hpp"
#include "model/model_problem.hpp"
#include "shapes.hpp"

#include <petscblaslapack.h>

#include <algorithm>
#include <cmath>
#include <numeric>

namespace {

constexpr const char *help =
    R"(Measures one evaluation of r^3 from points on the wing to a graded volume around it, by MATH2 and by direct sums.

)";

// The tolerance bounds the error of the mean random vector, and one vector's varies about it.
constexpr double error_allowance = 10;

// Long columns vectorize, and the tile stays in the cache.
constexpr PetscInt tile_rows = 512;
constexpr PetscInt tile_columns = 64;

struct Points {
  bench::PointSet targets;
  bench::PointSet sources;

  PetscErrorCode set_from_options()
  {
    PetscInt source_count = 10000;
    PetscInt target_count = 100000;
    PetscReal nearest = 1e-3;
    PetscReal farthest = 10;
    bench::Random random(1);

    PetscFunctionBeginUser;
    PetscOptionsBegin(PETSC_COMM_WORLD, nullptr, "Evaluation", nullptr);
    PetscCall(PetscOptionsBoundedInt("-n", "Number of sources", nullptr, source_count, &source_count, nullptr, 1));
    PetscCall(PetscOptionsBoundedInt("-targets", "Number of targets", nullptr, target_count, &target_count, nullptr, 1));
    PetscCall(PetscOptionsReal("-nearest", "Least distance of a target from the wing", nullptr, nearest, &nearest, nullptr));
    PetscCall(PetscOptionsReal("-farthest", "Greatest distance; they are log-uniform", nullptr, farthest, &farthest, nullptr));
    PetscOptionsEnd();
    PetscCheck(0 < nearest && nearest <= farthest, PETSC_COMM_WORLD, PETSC_ERR_ARG_OUTOFRANGE, "Give 0 < -nearest <= -farthest");
    for (PetscInt j = 0; j < source_count; j++) sources.push_back(bench::on_wing(j, source_count));
    for (PetscInt i = 0; i < target_count; i++) {
      const bench::Point foot = sources[random.index(source_count)];
      targets.push_back(bench::off_wing(foot, random.log_uniform(nearest, farthest)));
    }
    PetscFunctionReturn(PETSC_SUCCESS);
  }
};

// y = K x through MATH2. Also gives the tolerance that it was held to.
PetscErrorCode time_compressed(bench::Callback &callback, Vec x, Vec y, PetscReal *tolerance)
{
  const auto m = static_cast<PetscInt>(callback.targets->size());
  const auto n = static_cast<PetscInt>(callback.sources->size());
  const std::vector<double> targets = callback.targets->interleaved(3);
  const std::vector<double> sources = callback.sources->interleaved(3);
  Mat A = nullptr;
  driver::Stopwatch stopwatch;

  PetscFunctionBeginUser;
  PetscCall(MatCreateH2FromKernel(PETSC_COMM_WORLD, m, n, m, n, 3, targets.data(), sources.data(), bench::Callback::fill, &callback, &A));
  PetscCall(MatSetFromOptions(A));
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscCall(driver::print("build seconds", stopwatch.lap()));
  PetscCall(MatMult(A, x, y));
  PetscCall(driver::print("apply seconds", stopwatch.lap()));
  PetscCall(driver::print("peak megabytes", driver::peak_memory() / 1e6));
  PetscCall(MatH2GetTolerance(A, tolerance));
  PetscCall(MatDestroy(&A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

// y = K x from every entry, a tile at a time.
PetscErrorCode time_direct(bench::Callback &callback, Vec x, Vec y)
{
  const auto m = static_cast<PetscInt>(callback.targets->size());
  const auto n = static_cast<PetscInt>(callback.sources->size());
  const PetscBLASInt stride = 1;
  const double one = 1;
  std::vector<PetscInt> indices(std::max(m, n));
  std::vector<double> tile(tile_rows * tile_columns);
  const double *in = nullptr;
  double *out = nullptr;

  PetscFunctionBeginUser;
  std::iota(indices.begin(), indices.end(), 0);
  PetscCall(VecZeroEntries(y));
  PetscCall(VecGetArrayRead(x, &in));
  PetscCall(VecGetArray(y, &out));
  driver::Stopwatch stopwatch;
  for (PetscInt i = 0; i < m; i += tile_rows) {
    for (PetscInt j = 0; j < n; j += tile_columns) {
      const auto rows = static_cast<PetscBLASInt>(std::min(tile_rows, m - i));
      const auto columns = static_cast<PetscBLASInt>(std::min(tile_columns, n - j));
      PetscCall(bench::Callback::fill(3, rows, columns, &indices[i], &indices[j], tile.data(), &callback));
      BLASgemv_("N", &rows, &columns, &one, tile.data(), &rows, in + j, &stride, &one, out + i, &stride);
    }
  }
  PetscCall(driver::print("direct seconds", stopwatch.lap()));
  PetscCall(VecRestoreArray(y, &out));
  PetscCall(VecRestoreArrayRead(x, &in));
  PetscFunctionReturn(PETSC_SUCCESS);
}

// The far targets have far larger sums, and hide the error at those beside the wing.
PetscErrorCode print_near_error(const bench::PointSet &targets, Vec y, Vec exact)
{
  constexpr double near = 1.1; // from the centre of the wing, whose longest half-axis is 1
  const double *found = nullptr;
  const double *wanted = nullptr;
  double errors = 0;
  double squares = 0;

  PetscFunctionBeginUser;
  PetscCall(VecGetArrayRead(y, &found));
  PetscCall(VecGetArrayRead(exact, &wanted));
  for (size_t i = 0; i < targets.size(); i++) {
    if (std::hypot(targets[i][0], targets[i][1], targets[i][2]) > near) continue;
    errors += std::pow(found[i] - wanted[i], 2);
    squares += std::pow(wanted[i], 2);
  }
  PetscCall(VecRestoreArrayRead(exact, &wanted));
  PetscCall(VecRestoreArrayRead(y, &found));
  PetscCall(driver::print("near error", squares > 0 ? std::sqrt(errors / squares) : 0, 3));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode check_error(Vec y, Vec exact, PetscReal tolerance)
{
  double error = 0;

  PetscFunctionBeginUser;
  PetscCall(bench::relative_difference(y, exact, &error));
  PetscCall(driver::print("product error", error, 3));
  PetscCheck(error <= error_allowance * tolerance, PETSC_COMM_WORLD, PETSC_ERR_PLIB, "The error is %g, at a tolerance of %g", error,
             tolerance);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode run_benchmark()
{
  Points points;
  bench::Callback callback{{.cubic = true}, &points.targets, &points.sources, {}};
  Vec x = nullptr;
  Vec y = nullptr;
  Vec exact = nullptr;
  PetscReal tolerance = 0;

  PetscFunctionBeginUser;
  PetscCall(bench::require_one_process("The evaluation"));
  PetscCall(points.set_from_options());
  PetscCall(VecCreateMPI(PETSC_COMM_WORLD, PETSC_DECIDE, static_cast<PetscInt>(points.sources.size()), &x));
  PetscCall(VecCreateMPI(PETSC_COMM_WORLD, PETSC_DECIDE, static_cast<PetscInt>(points.targets.size()), &y));
  PetscCall(VecDuplicate(y, &exact));
  PetscCall(driver::fill_normal(x, 0));
  PetscCall(time_compressed(callback, x, y, &tolerance));
  PetscCall(time_direct(callback, x, exact));
  PetscCall(print_near_error(points.targets, y, exact));
  PetscCall(check_error(y, exact, tolerance));
  for (Vec *vector : {&exact, &y, &x}) PetscCall(VecDestroy(vector));
  PetscFunctionReturn(PETSC_SUCCESS);
}

} // namespace

int main(int argc, char **argv)
{
  return driver::run(argc, argv, help, run_benchmark);
}
