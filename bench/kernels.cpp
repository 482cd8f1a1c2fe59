#include "common/handles.hpp"
#include "measure.hpp"
#include "model/model_problem.hpp"

#include <cmath>
#include <numbers>
#include <numeric>

namespace {

constexpr const char *help = R"(Measures the kernels beyond the covariances, and checks each answer by direct sums over some rows.

  -system NAME  linear, thin_plate_spline, cubic, multiquadric or wendland: interpolation of smooth data, with the kernel's tail
                tabulated: Matern 3/2 as a user's radial function
                rotne_prager, stokeslet or kelvin: three unknowns at each point
                hypersingular: the normal derivative of Laplace's double layer on a circle, with its null space
  -callback     take a vector kernel from a node callback, and count the entries that it is asked for

)";

using bench::Point;
using std::numbers::pi;

struct System {
  std::string name;
  bench::Problem problem;
  PetscInt components = 1;
  bool has_spheres = false;
  double poisson = 0.5, entries_asked = 0;

  [[nodiscard]] bool is(const char *other) const { return name == other; }

  // The block between two nodes is a I + b d d^T, for d = x - y. The length is the radius of a sphere.
  [[nodiscard]] std::array<double, 2> tensor(double r) const
  {
    const double a = problem.kernel.length, inverse = r > 0 ? 1 / r : 0, cube = inverse * inverse * inverse;
    if (!has_spheres) return {(3 - 4 * poisson) * inverse / (16 * pi * (1 - poisson)), cube / (16 * pi * (1 - poisson))};
    if (r < 2 * a) return {(1 - 9 * r / (32 * a)) / (6 * pi * a), 3 * inverse / (32 * a) / (6 * pi * a)};
    return {(inverse + 2 * a * a * cube / 3) / (8 * pi), cube * (1 - 2 * a * a * inverse * inverse) / (8 * pi)};
  }

  void fill_node(const double *x, const double *y, double *block, PetscInt stride) const
  {
    const std::array d = {x[0] - y[0], x[1] - y[1], x[2] - y[2]};
    const auto [along, across] = tensor(std::sqrt(d[0] * d[0] + d[1] * d[1] + d[2] * d[2]));
    for (size_t j = 0; j < 3; j++)
      for (size_t i = 0; i < 3; i++) block[i + j * stride] = (i == j ? along : 0) + across * d.at(i) * d.at(j);
  }

  [[nodiscard]] double radial(double r) const
  {
    const double s = r / problem.kernel.length;
    if (is("linear")) return -s;
    if (is("thin_plate_spline")) return s > 0 ? s * s * std::log(s) : 0;
    if (is("cubic")) return s * s * s;
    if (is("multiquadric")) return -std::sqrt(1 + s * s);
    if (is("wendland")) return std::pow(std::max(0.0, 1 - s), 4) * (1 + 4 * s);
    return (1 + std::sqrt(3.0) * s) * std::exp(-std::sqrt(3.0) * s);
  }

  // Galerkin's matrix for hat functions, lumped: -h^2 / (2 pi r^2), with rows that sum to 0.
  [[nodiscard]] double hypersingular(PetscInt i, PetscInt j) const
  {
    const auto n = static_cast<double>(problem.size);
    return pi / (2 * n * n) * (i == j ? (n * n - 1) / 3 : -1 / std::pow(std::sin(pi * static_cast<double>(i - j) / n), 2));
  }

  [[nodiscard]] double entry(PetscInt i, PetscInt j) const
  {
    if (is("hypersingular")) return hypersingular(i, j);
    const Point x = problem.points[i / components], y = problem.points[j / components];
    std::array<double, 9> block{};
    if (components > 1) fill_node(x.data(), y.data(), block.data(), 3);
    else block[0] = radial(std::hypot(x[0] - y[0], x[1] - y[1], x[2] - y[2]));
    return (i == j ? problem.c : 0) + block.at(i % components + 3 * (j % components));
  }
};

PetscErrorCode radial_values(PetscInt n, const PetscReal r[], PetscScalar values[], void *context)
{
  std::transform(r, r + n, values, [&](double distance) { return static_cast<const System *>(context)->radial(distance); });
  return PETSC_SUCCESS;
}

PetscErrorCode node_block(PetscInt, PetscInt m, PetscInt n, const PetscInt[], const PetscInt[], const PetscReal targets[],
                          const PetscReal sources[], PetscScalar block[], void *context)
{
  System &system = *static_cast<System *>(context);
  system.entries_asked += 9.0 * static_cast<double>(m * n);
  for (PetscInt j = 0; j < n; j++)
    for (PetscInt i = 0; i < m; i++) system.fill_node(targets + 3 * i, sources + 3 * j, block + 3 * i + 9 * m * j, 3 * m);
  return PETSC_SUCCESS;
}

PetscErrorCode circle_block(PetscInt, PetscInt m, PetscInt n, const PetscInt rows[], const PetscInt cols[], PetscScalar block[],
                            void *context)
{
  for (PetscInt j = 0; j < n; j++)
    for (PetscInt i = 0; i < m; i++) *block++ = static_cast<const System *>(context)->hypersingular(rows[i], cols[j]);
  return PETSC_SUCCESS;
}

PetscErrorCode set_kernel(System &system, Mat A)
{
  PetscEnum found{};
  PetscBool is_named = PETSC_FALSE;

  PetscFunctionBeginUser;
  PetscCall(PetscEnumFind(MatH2KernelTypes, system.name.c_str(), &found, &is_named));
  if (system.is("tabulated")) PetscCall(MatH2SetRadialKernel(A, radial_values, &system));
  else if (system.is("hypersingular")) PetscCall(MatH2SetKernel(A, circle_block, &system));
  else if (bench::flag("-callback")) PetscCall(MatH2SetNodeKernel(A, node_block, &system));
  else PetscCall(MatH2SetNamedKernel(A, static_cast<MatH2KernelType>(found), system.problem.kernel.length));
  if (system.is("linear") || system.is("multiquadric") || system.is("hypersingular")) PetscCall(MatH2SetTail(A, 0));
  if (system.is("thin_plate_spline") || system.is("cubic")) PetscCall(MatH2SetTail(A, 1));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode build(System &system, Mat *A)
{
  const bench::Problem &problem = system.problem;
  const std::vector<double> points = problem.points.interleaved(problem.dim);
  const PetscInt n = system.components * problem.size;

  PetscFunctionBeginUser;
  PetscCall(MatCreate(PETSC_COMM_WORLD, A));
  PetscCall(MatSetSizes(*A, n, n, n, n));
  PetscCall(MatSetType(*A, MATH2));
  PetscCall(MatH2SetNodes(*A, problem.dim, system.components, points.data(), points.data()));
  PetscCall(set_kernel(system, *A));
  PetscCall(MatH2SetNugget(*A, problem.c, nullptr));
  PetscCall(MatSetOption(*A, MAT_SPD, PETSC_TRUE));
  PetscCall(MatSetFromOptions(*A));
  PetscCall(MatAssemblyBegin(*A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode fill_data(const System &system, Mat A, Vec b)
{
  driver::Owned<Vec> x;
  PetscScalar *values = nullptr;

  PetscFunctionBeginUser;
  if (system.is("tabulated")) { // as for the named kernel
    PetscCall(VecDuplicate(b, x.out()));
    PetscCall(driver::fill_normal(x, 0));
    PetscCall(MatMult(A, x, b));
  } else if (system.components > 1 || system.is("hypersingular") || bench::flag("-random_b")) PetscCall(driver::fill_normal(b, 1));
  else {
    PetscCall(VecGetArray(b, &values));
    for (PetscInt i = 0; i < system.problem.size; i++) {
      const Point p = system.problem.points[i];
      values[i] = std::sin(5 * p[0] + 3 * p[2]) * std::cos(4 * p[1]) / (1 + p[0] * p[0] + p[1] * p[1]);
    }
    PetscCall(VecRestoreArray(b, &values));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

// |b - A x - tail| / |b| over some rows.
PetscErrorCode print_exact_residual(const System &system, Mat A, Vec b, Vec x)
{
  constexpr PetscInt rows = 60;
  const PetscInt n = system.components * system.problem.size;
  driver::Owned<Vec> tail;
  PetscInt tail_size = 0;
  const PetscScalar *data = nullptr, *weights = nullptr, *polynomial = nullptr;
  double residual = 0, norm = 0;

  PetscFunctionBeginUser;
  PetscCall(VecDuplicate(b, tail.out()));
  PetscCall(MatH2GetTailSize(A, &tail_size));
  if (std::vector<PetscScalar> coefficients(tail_size); tail_size > 0) {
    PetscCall(MatH2RecoverTail(A, b, x, coefficients.data()));
    PetscCall(MatH2AddTail(A, coefficients.data(), system.problem.points.interleaved(system.problem.dim).data(), tail));
  }
  PetscCall(VecGetArrayRead(b, &data));
  PetscCall(VecGetArrayRead(x, &weights));
  PetscCall(VecGetArrayRead(tail, &polynomial));
  for (PetscInt i = n / rows / 2; i < n; i += n / rows + 1) {
    long double sum = data[i] - polynomial[i];
    for (PetscInt j = 0; j < n; j++) sum -= static_cast<long double>(system.entry(i, j)) * weights[j];
    residual += static_cast<double>(sum * sum), norm += data[i] * data[i];
  }
  PetscCall(VecRestoreArrayRead(tail, &polynomial));
  PetscCall(VecRestoreArrayRead(x, &weights));
  PetscCall(VecRestoreArrayRead(b, &data));
  PetscCall(driver::print("exact residual", std::sqrt(residual / norm), 3));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode run_benchmark()
{
  constexpr std::array names = {"linear",    "thin_plate_spline", "cubic",     "multiquadric", "wendland",
                                "tabulated", "rotne_prager",      "stokeslet", "kelvin",       "hypersingular"};
  PetscInt choice = 0;
  System system;
  driver::Owned<Mat> A;
  driver::Owned<KSP> ksp;
  driver::Owned<Vec> b, x;

  PetscFunctionBeginUser;
  PetscCall(bench::require_one_process("This benchmark"));
  PetscCall(PetscOptionsGetEList(nullptr, nullptr, "-system", names.data(), names.size(), &choice, nullptr));
  PetscCall(system.problem.set_from_options());
  system.name = names.at(choice);
  system.has_spheres = system.is("rotne_prager");
  system.poisson = system.is("kelvin") ? 0.3 : 0.5;
  system.components = system.has_spheres || system.is("stokeslet") || system.is("kelvin") ? 3 : 1;
  for (PetscInt i = 0; system.is("hypersingular") && i < system.problem.size; i++) {
    const double angle = 2 * pi * static_cast<double>(i) / static_cast<double>(system.problem.size);
    system.problem.points.axes[0][i] = std::cos(angle), system.problem.points.axes[1][i] = std::sin(angle);
  }

  driver::Stopwatch stopwatch;
  PetscCall(build(system, A.out()));
  PetscCall(driver::print("build seconds", stopwatch.lap()));
  PetscCall(MatCreateVecs(A, x.out(), b.out()));
  PetscCall(fill_data(system, A, b));
  stopwatch.lap();
  PetscCall(driver::create_solver(A, ksp.out()));
  PetscCall(KSPSetUp(ksp));
  PetscCall(driver::print("setup seconds", stopwatch.lap()));
  PetscCall(bench::solve_iteratively(ksp, b, x));
  PetscCall(driver::print("solve seconds", stopwatch.lap()));
  PetscCall(driver::print("peak megabytes", driver::peak_memory() / 1e6));
  PetscCall(driver::print("asked share", system.entries_asked / std::pow(system.components * system.problem.size, 2)));
  PetscCall(print_exact_residual(system, A, b, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

} // namespace

int main(int argc, char **argv)
{
  return driver::run(argc, argv, help, run_benchmark);
}
