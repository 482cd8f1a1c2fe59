// Seeded solves with nothing but -pc_type h2mg, each judged by its dense twin.
//
//   -cases N -first K   the seeds from K on;   -points N   the largest size;   -verbose 1   a line for each case
#include "kernels/twin.hpp"

#include <cstdio>
#include <sstream>

using namespace support;

namespace {

struct Draw {
  Problem problem;
  PetscInt tail = -1;
  bool is_vector_kernel = false, transposed = false;
  Real rtol = 1e-5, size_of_b = 1;
  std::string right_side, options, words;
};

Cloud circle(PetscInt n, std::uint64_t seed)
{
  Random random(seed);
  Cloud points;
  for (PetscInt i = 0; i < n; ++i) {
    const Real angle = random.uniform(0, 2 * PETSC_PI);
    points.add({0.5 * std::cos(angle), 0.5 * std::sin(angle)});
  }
  return points;
}

Cloud shape_named(const std::string &name, PetscInt n, std::uint64_t seed)
{
  if (name == "line") return grid(n, 1);
  if (name == "interval") return cube(n, 1, seed);
  if (name == "square") return cube(n, 2, seed);
  if (name == "grid") return grid(n, 2);
  if (name == "cube") return cube(n, 3, seed);
  if (name == "tesseract") return cube(n, 4, seed);
  if (name == "clusters") return clusters(n, 2, seed);
  if (name == "helix") return spiral(n, 3);
  if (name == "sphere") return sphere(n);
  if (name == "circle") return circle(n, seed);
  if (name == "cauchy") return cauchy(n, seed);
  return name == "graded" ? graded(n, seed) : towns(n, seed);
}

// Returns whether the matrix is SPD, perhaps beside its tail.
bool draw_kernel(Random &random, Real unit, Draw &draw)
{
  Problem &problem = draw.problem;
  const Real length = problem.length, spacing = unit / std::sqrt(problem.points.size());
  const PetscInt family = random.below(10);
  if (family < 6) {
    problem.type = random.pick({MAT_H2_GAUSSIAN, MAT_H2_EXPONENTIAL, MAT_H2_MATERN32, MAT_H2_MATERN52, MAT_H2_RATIONAL_QUADRATIC,
                                MAT_H2_INVERSE_MULTIQUADRIC, MAT_H2_INVERSE_QUADRATIC, MAT_H2_SPHERICAL, MAT_H2_WENDLAND});
    if (problem.points.dim > 3 && (problem.type == MAT_H2_SPHERICAL || problem.type == MAT_H2_WENDLAND)) problem.type = MAT_H2_EXPONENTIAL;
    if (family == 0) problem.door = random.pick({Door::block, Door::point});
    if (family == 0 && random.below(3) == 0) return false; // it is, but does not say so
    problem.declared = MAT_SPD;
    return true;
  }
  if (family < 8) {
    problem.type = random.pick({MAT_H2_LINEAR, MAT_H2_MULTIQUADRIC, MAT_H2_THIN_PLATE_SPLINE, MAT_H2_CUBIC});
    draw.tail = problem.type == MAT_H2_LINEAR || problem.type == MAT_H2_MULTIQUADRIC ? 0 : 1;
    return true;
  }
  if (family == 8) { // a Green's function with a self term
    problem.type = is_complex ? random.pick({MAT_H2_HELMHOLTZ_3D, MAT_H2_YUKAWA}) : random.pick({MAT_H2_LAPLACE_3D, MAT_H2_YUKAWA});
    problem.length = std::max(length, 0.1 * unit);
    problem.nugget = problem.variance * random.pick({1.0, 10.0}) / spacing;
    return false;
  }
  problem.formula = [=](const Site &a, const Site &b) {
    return scalar(1.5 + std::sin(3 * a.x[0] / unit), 0.3 * std::cos(b.x[0] / unit)) * named_kernel(MAT_H2_MATERN32, length, distance(a, b));
  };
  return false;
}

Draw draw_case(std::uint64_t seed, PetscInt most_points)
{
  Random random(seed);
  Draw draw;
  const std::string shape = random.pick(
      {"line", "interval", "square", "grid", "cube", "tesseract", "clusters", "helix", "sphere", "circle", "cauchy", "graded", "towns"});
  const PetscInt n = most_points / 3 + random.below(2 * most_points / 3);
  const Real unit = random.pick({1.0, 1.0, 1e-6, 0.0254, 6.4e6});
  Problem &problem = draw.problem;
  problem.points = shape_named(shape, n, seed).scaled(unit);
  problem.length = unit * std::pow(10, random.uniform(-1.7, 0.2));
  problem.variance = random.pick({1.0, 1.0, 1e-8, 1e6});
  problem.nugget = problem.variance * random.pick({0.0, 1e-10, 1e-8, 1e-6, 1e-4, 1e-3, 1e-2, 1.0});
  bool is_definite = true;
  draw.is_vector_kernel = problem.points.dim == 3 && random.below(4) == 0;
  if (draw.is_vector_kernel) {
    const Real radius = problem.length / 10;
    problem = spheres(shape_named(shape, n / 3, seed).scaled(unit), radius);
    problem.length = radius;
  } else is_definite = draw_kernel(random, unit, draw);
  problem.tolerance = PETSC_DECIDE;

  const char *const unpreconditioned = " -ksp_norm_type unpreconditioned";
  const std::string method = is_definite
                                 ? random.pick({"gmres", "cg", "cg", "h2cg", "fgmres", "minres", "cr", "pipecg", "bcgs", "richardson"})
                                 : random.pick({"gmres", "gmres", "fgmres", "bcgs", "lgmres", "gcr", "tfqmr"});
  draw.options = "-pc_type h2mg -ksp_h2_warn 0 -ksp_type " + method;
  if (method == "cg" || method == "h2cg")
    draw.options += random.pick({" -ksp_norm_type preconditioned", " -ksp_norm_type natural", unpreconditioned});
  else if (method != "minres" && random.below(2) == 0 && method != "cr") // whose residual has a wrong sign in PETSc 3.18
    draw.options += unpreconditioned;
  draw.transposed = draw.tail < 0 && method == "gmres" && random.below(4) == 0;
  draw.rtol = random.pick({1e-5, 1e-5, 1e-3, 1e-8, 1e-8, 1e-10, 1e-12});
  draw.right_side = random.pick({"random", "smooth", "spike", "product"});
  draw.size_of_b = random.pick({1.0, 1.0, 1e-12, 1e9});

  std::ostringstream words;
  words.precision(2);
  words << "seed " << seed << ": " << shape << " " << problem.points.size() << " in units of " << unit << ", "
        << (draw.is_vector_kernel ? "rotne_prager"
            : problem.formula     ? "skewed"
                                  : MatH2KernelTypes[problem.type])
        << (problem.door == Door::named ? ""
            : problem.declared          ? " by SPD callback"
                                        : " by callback")
        << " of length " << problem.length / unit << ", nugget " << PetscRealPart(problem.nugget) / problem.variance << ", "
        << draw.right_side << " b, " << draw.options.substr(39) << (draw.transposed ? " transposed" : "") << ", rtol " << draw.rtol;
  draw.words = words.str();
  return draw;
}

Values right_side_of(const Draw &draw, const Dense &A, std::uint64_t seed)
{
  Random random(~seed);
  const Cloud &points = draw.problem.points;
  Values b = random.values(A.rows);
  if (draw.right_side == "product") b = A * b;
  if (draw.right_side == "spike") {
    b.assign(A.rows, 0);
    b[random.below(A.rows)] = 1;
  }
  for (PetscInt i = 0; draw.right_side == "smooth" && i < A.rows; ++i)
    b[i] = 1 + std::sin(0.5 * points[i][0] / draw.problem.length) * std::cos(0.3 * points[i][points.dim - 1] / draw.problem.length);
  return combine(draw.size_of_b, b, 0, b);
}

// An orthonormal basis of the tail.
std::vector<Values> tail_of(Mat A)
{
  MatNullSpace space = nullptr;
  PetscInt count = 0;
  const Vec *vectors = nullptr;
  ok(MatGetNullSpace(A, &space));
  if (space != nullptr) ok(MatNullSpaceGetVecs(space, nullptr, &count, &vectors));
  std::vector<Values> basis(count);
  for (PetscInt k = 0; k < count; ++k) basis[k] = gather(vectors[k]);
  return basis;
}

Real residual_of(const Dense &A, const std::vector<Values> &tail, const Values &b, const Values &x)
{
  Values r = combine(1, b, -1, A * x);
  for (const Values &q : tail) r = combine(1, r, -dot(q, r), q);
  return norm(r) / norm(b);
}

struct DenseResiduals {
  Real own = INFINITY;       // with the very entries that were factored
  Real rerounded = INFINITY; // with entries that differ by one rounding, as those of any other program do
};

// Those of LU with partial pivoting on [A Q; Q^H 0].
DenseResiduals dense_residuals(const Dense &A, const std::vector<Values> &tail, Values b)
{
  const PetscInt n = A.rows, size = n + static_cast<PetscInt>(tail.size());
  const Real weight = norm(A.column(0));
  Dense whole(size, size);
  whole.for_each([&](PetscInt i, PetscInt j, Scalar &entry) {
    if (i < n) entry = j < n ? A(i, j) : weight * tail[j - n][i];
    else if (j < n) entry = weight * PetscConj(tail[i - n][j]);
  });
  b.resize(size);
  try {
    Values x = solve_dense(std::move(whole), b);
    x.resize(n);
    b.resize(n);
    Random random(1);
    Dense other = A;
    for (Scalar &entry : other.values) entry += (random.below(2) == 0 ? 1 : -1) * PETSC_MACHINE_EPSILON * entry;
    return {residual_of(A, tail, b, x), residual_of(other, tail, b, x)};
  } catch (const std::runtime_error &) {
    return {};
  }
}

enum class Outcome { at_target, at_floor, wrong, missed, unsolvable };

Outcome run_case(std::uint64_t seed, PetscInt most_points, bool verbose)
{
  const Draw draw = draw_case(seed, most_points);
  const System system(draw.problem, false);
  if (draw.is_vector_kernel) ok(MatH2SetNamedKernel(system, MAT_H2_ROTNE_PRAGER, draw.problem.length));
  if (draw.tail >= 0) ok(MatH2SetTail(system, draw.tail));
  ok(system.assemble());
  const Dense A = draw.transposed ? transpose(system.dense()) : system.dense();
  const Values b = right_side_of(draw, A, seed);

  const Options options(draw.options);
  Held<KSP> ksp;
  ok(KSPCreate(PETSC_COMM_WORLD, ksp.out()));
  ok(KSPSetOperators(ksp, system, system));
  ok(KSPSetTolerances(ksp, draw.rtol, PETSC_DEFAULT, PETSC_DEFAULT, 1000));
  ok(KSPSetFromOptions(ksp));
  const Held<Vec> x = row_vector(system);
  ok((draw.transposed ? KSPSolveTranspose : KSPSolve)(ksp, row_vector(system, b), x));
  KSPConvergedReason reason = KSP_CONVERGED_ITERATING;
  PetscInt iterations = 0;
  ok(KSPGetConvergedReason(ksp, &reason));
  ok(KSPGetIterationNumber(ksp, &iterations));

  const std::vector<Values> tail = tail_of(system);
  const Real residual = residual_of(A, tail, b, gather(x)), target = 3 * draw.rtol;
  const auto [dense, rerounded] = reason > 0 && residual <= target ? DenseResiduals{0, 0} : dense_residuals(A, tail, b);
  Outcome outcome = dense <= target ? Outcome::missed : Outcome::unsolvable;
  if (reason > 0)
    outcome = residual <= target                                           ? Outcome::at_target
              : residual <= std::min(10 * std::max(dense, rerounded), 0.5) ? Outcome::at_floor
                                                                           : Outcome::wrong;
  std::ostringstream report;
  report.precision(2);
  report << draw.words << ": " << KSPConvergedReasons[reason] << " after " << iterations << ", residual " << residual << ", dense "
         << dense;
  EXPECT_NE(outcome, Outcome::wrong) << report.str();
  const std::array names{"at target", "at floor", "wrong", "missed", "unsolvable"};
  if (verbose || outcome == Outcome::missed)
    ok(PetscPrintf(PETSC_COMM_WORLD, "%s: %s\n", names[static_cast<int>(outcome)], report.str().c_str()));
  return outcome;
}

// A spike whose error lies in rows that no sample takes; and outliers whose rounding the tail takes up.
TEST(Sweep, hard_cases_end_rightly)
{
  EXPECT_EQ(run_case(2110, 1800, false), Outcome::at_target);
  EXPECT_LE(run_case(2335, 1800, false), Outcome::at_floor);
}

TEST(Sweep, no_solve_converges_wrongly_and_few_fail)
{
  const PetscInt first = integer_option("-first", 0), cases = integer_option("-cases", 40);
  std::array<int, 5> counts{};
  for (PetscInt seed = first; seed < first + cases; ++seed)
    ++counts[static_cast<int>(run_case(seed, many(), integer_option("-verbose", 0) != 0))];
  ok(PetscPrintf(PETSC_COMM_WORLD, "%d at the target, %d at the floor, %d wrong, %d missed that LAPACK solves, %d that neither solves\n",
                 counts[0], counts[1], counts[2], counts[3], counts[4]));
  EXPECT_LE(counts[static_cast<int>(Outcome::missed)], cases / 400);
}

} // namespace
