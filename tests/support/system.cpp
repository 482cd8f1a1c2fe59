#include "support/system.hpp"

#include <cmath>

namespace support {

namespace {

struct Part {
  PetscInt first, size;
};

// This process's share of n rows.
Part part_of(const Problem &problem, PetscInt n)
{
  const PetscInt count = process_count(problem.comm), blocks = n / problem.block_size;
  const auto start = [&](PetscInt p) -> PetscInt {
    if (p == count) return blocks;
    switch (problem.layout) {
    case Layout::even: return blocks * p / count;
    case Layout::first_empty: return p == 0 ? 0 : blocks * (p - 1) / (count - 1);
    case Layout::growing: return blocks * p * p / (count * count);
    case Layout::all_on_last: break;
    }
    return 0;
  };
  const PetscInt rank = mpi_rank(problem.comm);
  return {start(rank) * problem.block_size, (start(rank + 1) - start(rank)) * problem.block_size};
}

template <class Entry>
PetscErrorCode fill_block(void *context, PetscInt m, PetscInt n, Scalar block[], Entry &&entry)
{
  const System &system = *static_cast<const System *>(context);
  if (const int code = system.before_block ? system.before_block() : 0) return static_cast<PetscErrorCode>(code);
  system.entries_asked += m * n;
  for (PetscInt j = 0; j < n; ++j)
    for (PetscInt i = 0; i < m; ++i) block[i + j * m] = entry(system, i, j);
  return {};
}

PetscErrorCode block_kernel(PetscInt dim, PetscInt m, PetscInt n, const PetscInt rows[], const PetscInt cols[], Scalar block[], void *ctx)
{
  return fill_block(ctx, m, n, block, [&](const System &system, PetscInt i, PetscInt j) {
    return system.kernel({system.problem.points[rows[i]], dim, rows[i]}, {system.sources()[cols[j]], dim, cols[j]});
  });
}

Scalar point_kernel(PetscInt dim, Real x[], Real y[], void *ctx)
{
  return static_cast<const System *>(ctx)->kernel({x, dim, -1}, {y, dim, -1});
}

// Reads nothing but the records, whose one datum is the point's index, and refuses a record that is not its row's.
PetscErrorCode data_kernel(PetscInt dim, PetscInt stride, PetscInt m, PetscInt n, const PetscInt rows[], const PetscInt cols[],
                           const Real targets[], const Real sources[], Scalar block[], void *ctx)
{
  const auto site = [&](const Real *records, PetscInt i) {
    return Site{records + i * stride, dim, static_cast<PetscInt>(records[i * stride + dim])};
  };
  return fill_block(ctx, m, n, block, [&](const System &system, PetscInt i, PetscInt j) {
    const Site target = site(targets, i), source = site(sources, j);
    return target.index == rows[i] && source.index == cols[j] ? system.kernel(target, source) : Scalar(NAN);
  });
}

std::vector<Real> indices_of(Part part)
{
  std::vector<Real> indices(part.size);
  for (PetscInt i = 0; i < part.size; ++i) indices[i] = static_cast<Real>(part.first + i);
  return indices;
}

MatInfo info_of(Mat A)
{
  MatInfo info;
  ok(MatGetInfo(A, MAT_GLOBAL_SUM, &info));
  return info;
}

} // namespace

Real distance(const Site &a, const Site &b)
{
  Real sum = 0;
  for (PetscInt k = 0; k < a.dim; ++k) sum += (a.x[k] - b.x[k]) * (a.x[k] - b.x[k]);
  return std::sqrt(sum);
}

Scalar named_kernel(MatH2KernelType type, Real length, Real r)
{
  const auto decay = [](Real z) { return z < 300 ? std::exp(-z) : 0.0; }; // subnormal numbers are slow
  const Real s = r / length;
  switch (type) {
  case MAT_H2_GAUSSIAN: return decay(s * s / 2);
  case MAT_H2_EXPONENTIAL: return decay(s);
  case MAT_H2_MATERN32: return (1 + std::sqrt(3.0) * s) * decay(std::sqrt(3.0) * s);
  case MAT_H2_MATERN52: return (1 + std::sqrt(5.0) * s + 5 * s * s / 3) * decay(std::sqrt(5.0) * s);
  case MAT_H2_LAPLACE_3D: return r == 0 ? 0 : 1 / (4 * PETSC_PI * r);
  case MAT_H2_LAPLACE_2D: return r == 0 ? 0 : -std::log(r) / (2 * PETSC_PI);
  case MAT_H2_HELMHOLTZ_3D: return r == 0 ? Scalar(0) : scalar(std::cos(s), std::sin(s)) / (4 * PETSC_PI * r);
  case MAT_H2_MATERN: return r == 0 ? 1 : s > 300 ? 0 : std::sqrt(2.0) * s * std::cyl_bessel_k(1.0, std::sqrt(2.0) * s);
  case MAT_H2_RATIONAL_QUADRATIC: return 1 / (1 + s * s / 2);
  case MAT_H2_SPHERICAL: return s < 1 ? 1 - 1.5 * s + 0.5 * s * s * s : 0;
  case MAT_H2_WENDLAND: return s < 1 ? std::pow(1 - s, 4) * (4 * s + 1) : 0;
  case MAT_H2_INVERSE_MULTIQUADRIC: return 1 / std::sqrt(1 + s * s);
  case MAT_H2_INVERSE_QUADRATIC: return 1 / (1 + s * s);
  case MAT_H2_LINEAR: return -s;
  case MAT_H2_THIN_PLATE_SPLINE: return r == 0 ? 0 : s * s * std::log(s);
  case MAT_H2_CUBIC: return s * s * s;
  case MAT_H2_QUINTIC: return -s * s * s * s * s;
  case MAT_H2_MULTIQUADRIC: return -std::sqrt(1 + s * s);
  case MAT_H2_YUKAWA: return r == 0 ? 0 : decay(s) / (4 * PETSC_PI * r);
  case MAT_H2_HELMHOLTZ_2D: return r == 0 ? Scalar(0) : scalar(-y0(s), j0(s)) / 4.0;
  default: return NAN;
  }
}

System::System(Problem definition, bool assembled) : problem(std::move(definition))
{
  const Options options(problem.options);
  const Part m = part_of(problem, rows()), n = part_of(problem, cols());
  const PetscInt dim = problem.points.dim;
  const Real *x = problem.points[m.first], *y = sources()[n.first];
  if (problem.formula && problem.door == Door::named) problem.door = Door::block;
  const auto create = [&](auto constructor, auto... kernel) {
    ok(constructor(problem.comm, m.size, n.size, rows(), cols(), dim, x, y, kernel..., A_.out()));
  };
  if (problem.door == Door::block) create(MatCreateH2FromKernel, block_kernel, this);
  else if (problem.door == Door::point) create(MatCreateH2FromPointKernel, point_kernel, this);
  else create(MatCreateH2, problem.type, problem.length);
  if (problem.door == Door::data) ok(MatH2SetDataKernel(A_, 1, indices_of(m).data(), indices_of(n).data(), data_kernel, this));
  if (problem.block_size > 1) ok(MatSetBlockSize(A_, problem.block_size));
  if (problem.declared) ok(MatSetOption(A_, *problem.declared, PETSC_TRUE));
  ok(MatH2SetVariance(A_, problem.variance));
  ok(MatH2SetNugget(A_, problem.nugget, nullptr));
  ok(MatH2SetTolerance(A_, problem.tolerance));
  ok(MatSetFromOptions(A_));
  if (assembled) ok(assemble());
}

PetscErrorCode System::assemble() const
{
  return support::assemble(A_);
}

Scalar System::kernel(const Site &target, const Site &source) const
{
  return problem.formula ? problem.formula(target, source) : named_kernel(problem.type, problem.length, distance(target, source));
}

Scalar System::entry(PetscInt i, PetscInt j) const
{
  const PetscInt dim = problem.points.dim;
  return problem.variance * kernel({problem.points[i], dim, i}, {sources()[j], dim, j}) + (i == j ? problem.nugget : Scalar(0));
}

Dense System::dense() const
{
  return Dense(rows(), cols()).for_each([&](PetscInt i, PetscInt j, Scalar &value) { value = entry(i, j); });
}

System::Sums System::direct_sums(const std::vector<Values> &vectors) const
{
  constexpr PetscInt height = 16;
  const auto width = static_cast<PetscInt>(vectors.size());
  const Dense X = transpose(Dense(cols(), vectors));
  Dense sums(rows(), width + 1), strip(cols(), height);
  for (PetscInt first = height * mpi_rank(problem.comm); first < rows(); first += height * process_count(problem.comm)) {
    const PetscInt count = std::min(height, rows() - first);
    for (PetscInt i = 0; i < count; ++i)
      for (PetscInt j = 0, n = cols(); j < n; ++j) strip(j, i) = entry(first + i, j);
    const Dense Y = X * strip;
    for (PetscInt i = 0; i < count; ++i) {
      for (PetscInt w = 0; w < width; ++w) sums(first + i, w) = Y(w, i);
      sums(first + i, width) = norm(strip.column(i));
    }
  }
  if (rows() > 0)
    ok(MPI_Allreduce(MPI_IN_PLACE, sums.values.data(), static_cast<int>(sums.values.size()), MPIU_SCALAR, MPIU_SUM, problem.comm));
  Sums result{{}, sums.column(width)};
  for (PetscInt w = 0; w < width; ++w) result.products.push_back(sums.column(w));
  return result;
}

PetscErrorCode assemble(Mat A)
{
  ok(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  return MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY);
}

bool is_spd(Mat A)
{
  PetscBool known = PETSC_FALSE, spd = PETSC_FALSE;
  ok(MatIsSPDKnown(A, &known, &spd));
  return known && spd;
}

Real bytes_of(Mat A)
{
  return info_of(A).memory;
}

Real entry_count(Mat A)
{
  return info_of(A).nz_used;
}

Solver::Solver(Mat A, const std::string &options) : A_(A), options_(options)
{
  const Options scope(options);
  ok(KSPCreate(PetscObjectComm(reinterpret_cast<PetscObject>(A)), ksp_.out()));
  ok(KSPSetOperators(ksp_, A, A));
  ok(KSPSetType(ksp_, is_spd(A) ? KSPCG : KSPGMRES));
  ok(PCSetType(pc(), PCH2MG));
  ok(KSPSetTolerances(ksp_, rtol, 0, PETSC_DEFAULT, 200));
  ok(KSPSetFromOptions(ksp_));
  PetscBool preonly = PETSC_FALSE;
  ok(PetscObjectTypeCompare(reinterpret_cast<PetscObject>(static_cast<KSP>(ksp_)), KSPPREONLY, &preonly));
  if (!preonly) ok(KSPSetNormType(ksp_, KSP_NORM_UNPRECONDITIONED));
}

PC Solver::pc() const
{
  PC pc = nullptr;
  ok(KSPGetPC(ksp_, &pc));
  return pc;
}

PetscErrorCode Solver::set_up() const
{
  const Options scope(options_); // the levels' smoothers read theirs in set-up
  return KSPSetUp(ksp_);
}

PetscErrorCode Solver::try_solve(const Values &b) const
{
  const Options scope(options_);
  return KSPSolve(ksp_, row_vector(A_, b), column_vector(A_));
}

Solution Solver::solve(const Values &b) const
{
  const Options scope(options_);
  const Held<Vec> x = column_vector(A_);
  ok(KSPSolve(ksp_, row_vector(A_, b), x));
  Solution solution;
  solution.x = gather(x);
  const char *message = nullptr;
  ok(KSPGetConvergedReason(ksp_, &solution.reason));
  ok(KSPGetIterationNumber(ksp_, &solution.iterations));
  ok(PCH2MGGetFailureMessage(pc(), &message));
  solution.failure = message;
  PetscBool is_h2mg = PETSC_FALSE;
  ok(PetscObjectTypeCompare(reinterpret_cast<PetscObject>(pc()), PCH2MG, &is_h2mg));
  if (is_h2mg && solution.failure.empty()) ok(PCH2MGGetLevels(pc(), &solution.levels));
  solution.residual = relative_distance(times(A_, solution.x), b);
  return solution;
}

} // namespace support
