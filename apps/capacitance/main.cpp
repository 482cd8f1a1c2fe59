// Electrostatics by boundary elements. Each triangle carries an even charge q_j, and A q gives the triangles' potentials.
// Column k of B is 1 on conductor k and 0 elsewhere, so A Q = B gives the charges for each conductor at 1 V in turn, and
// B^T Q is the capacitance matrix.
#include "common/first_process.hpp"
#include "gaps.hpp"
#include "integrals.hpp"
#include "matrices.hpp"
#include "output.hpp"

namespace {

using driver::check;
using driver::Owned;

// One process's part of the problem.
struct Share {
  std::vector<bem::Triangle> triangles;
  std::vector<int> conductor_of;
  std::vector<double> near;
  std::vector<bem::Point> points;
  std::vector<double> voltages; // of all conductors

  Share(const bem::Settings &settings, const bem::Input &input)
      : triangles(driver::scatter(input.surface.triangles)), conductor_of(driver::scatter(input.surface.conductor_of)),
        near(driver::scatter(bem::near_factors(input.surface, settings.near))), points(driver::scatter(input.points)),
        voltages(driver::broadcast(input.voltages))
  {
  }

  [[nodiscard]] PetscInt size() const { return static_cast<PetscInt>(triangles.size()); }
  [[nodiscard]] PetscInt conductors() const { return static_cast<PetscInt>(voltages.size()); }
};

// The real parts of all entries, on the first process.
std::vector<double> gather_entries(Vec v)
{
  PetscInt size = 0;
  const PetscScalar *values = nullptr;
  check(VecGetLocalSize(v, &size));
  std::vector<double> share(size);
  check(VecGetArrayRead(v, &values));
  for (PetscInt i = 0; i < size; ++i) share[i] = PetscRealPart(values[i]);
  check(VecRestoreArrayRead(v, &values));
  return driver::gather(share);
}

// The drivers' solver, but with the CG that advances all columns together.
Owned<KSP> create_block_solver(Mat A)
{
  PetscBool known = PETSC_FALSE, spd = PETSC_FALSE, chosen = PETSC_FALSE;
  check(MatIsSPDKnown(A, &known, &spd));
  check(PetscOptionsHasName(nullptr, nullptr, "-ksp_type", &chosen));
  if (known && spd && !chosen) check(PetscOptionsSetValue(nullptr, "-ksp_type", KSPH2CG));
  Owned<KSP> ksp;
  check(driver::create_solver(A, ksp.out()));
  check(KSPSetUp(ksp));
  return ksp;
}

// Reports the solve of A Q = B by its worst column.
void report_block_solve(KSP ksp, Mat A, Mat B, Mat Q, PetscInt columns)
{
  Owned<Mat> R;
  std::vector<PetscReal> residuals(columns), sizes(columns);
  check(MatMatMult(A, Q, MAT_INITIAL_MATRIX, PETSC_DEFAULT, R.out()));
  check(MatAXPY(R, -1, B, SAME_NONZERO_PATTERN));
  check(MatGetColumnNorms(R, NORM_2, residuals.data()));
  check(MatGetColumnNorms(B, NORM_2, sizes.data()));
  for (PetscInt k = 0; k < columns; ++k) residuals[k] /= sizes[k];
  const auto worst = static_cast<PetscInt>(std::ranges::max_element(residuals) - residuals.begin());

  Vec b = nullptr, q = nullptr;
  check(MatDenseGetColumnVecRead(B, worst, &b));
  check(MatDenseGetColumnVecRead(Q, worst, &q));
  check(driver::report_solve(ksp, b, q));
  check(MatDenseRestoreColumnVecRead(Q, worst, &q));
  check(MatDenseRestoreColumnVecRead(B, worst, &b));
}

// Finds the capacitance matrix by one block solve, and adds the charges at the chosen voltages to `charges`. False if it diverged.
bool solve_for_conductors(KSP ksp, Mat A, const Share &share, bool report, std::vector<double> &capacitance, Vec charges)
{
  const PetscInt n = share.size(), conductors = share.conductors();
  std::vector<PetscScalar> b(std::size_t{1} * n * conductors), q(b.size());
  for (PetscInt t = 0; t < n; ++t) b[t + std::size_t{1} * n * share.conductor_of[t]] = 1;
  Owned<Mat> B, Q;
  check(MatCreateDense(PETSC_COMM_WORLD, n, PETSC_DECIDE, PETSC_DETERMINE, conductors, b.data(), B.out()));
  check(MatCreateDense(PETSC_COMM_WORLD, n, PETSC_DECIDE, PETSC_DETERMINE, conductors, q.data(), Q.out()));

  driver::Stopwatch stopwatch;
  bool converged = false;
  check(KSPMatSolve(ksp, B, Q));
  check(driver::print(report ? "solve seconds" : "capacitance seconds", stopwatch.lap(), 4));
  check(driver::check_converged(ksp, &converged));
  if (!converged) return false;
  if (report) report_block_solve(ksp, A, B, Q, conductors);

  PetscScalar *total = nullptr;
  capacitance.assign(conductors * conductors, 0);
  check(VecGetArray(charges, &total));
  for (PetscInt k = 0; k < conductors; ++k)
    for (PetscInt t = 0; t < n; ++t) {
      const double charge = PetscRealPart(q[t + std::size_t{1} * n * k]);
      capacitance[share.conductor_of[t] * conductors + k] += charge;
      total[t] += share.voltages[k] * charge;
    }
  check(VecRestoreArray(charges, &total));
  driver::add_up(capacitance);
  return true;
}

// Finds the charges that the point source induces on grounded conductors: those that cancel its potential there. False if it diverged.
bool solve_for_source(KSP ksp, const bem::Settings &settings, const Share &share, Vec charges)
{
  const auto [position, charge] = *settings.source;
  std::vector<PetscScalar> potentials;
  for (const bem::Triangle &t : share.triangles)
    potentials.emplace_back(settings.rule == bem::Rule::centroid ? -charge / norm(t.centroid() - position)
                                                                 : -charge * bem::ChargedTriangle(t).potential(position));
  Owned<Vec> b;
  check(VecCreateMPIWithArray(PETSC_COMM_WORLD, 1, share.size(), PETSC_DETERMINE, potentials.data(), b.out()));

  driver::Stopwatch stopwatch;
  bool converged = false;
  check(KSPSolve(ksp, b, charges));
  check(driver::print("solve seconds", stopwatch.lap(), 4));
  check(driver::report_solve(ksp, b, charges, &converged));
  return converged;
}

// Also finds the capacitance matrix. Nothing if a solve diverged.
Owned<Vec> find_charges(const bem::Settings &settings, const Share &share, std::vector<double> &capacitance)
{
  Owned<Mat> A;
  driver::Stopwatch stopwatch;
  if (settings.rule == bem::Rule::galerkin) check(bem::create_galerkin_matrix(share.triangles, share.near, A.out()));
  else check(bem::create_centroid_matrix(share.triangles, settings.diagonal, A.out()));
  check(driver::print("build seconds", stopwatch.lap(), 4));
  const Owned<KSP> ksp = create_block_solver(A);
  check(driver::print("setup seconds", stopwatch.lap(), 4));

  Owned<Vec> charges;
  check(MatCreateVecs(A, charges.out(), nullptr));
  check(VecZeroEntries(charges));
  if (settings.source && !solve_for_source(ksp, settings, share, charges)) return {};
  if (!solve_for_conductors(ksp, A, share, !settings.source, capacitance, charges)) return {};
  return charges;
}

// At all the input's points.
std::vector<double> evaluate_potential(const bem::Settings &settings, const bem::Input &input, const Share &share, Vec charges)
{
  Owned<Mat> P;
  Owned<Vec> values;
  check(bem::create_potential_matrix(share.points, share.triangles, share.near, P.out()));
  check(MatCreateVecs(P, nullptr, values.out()));
  check(MatMult(P, charges, values));
  std::vector<double> potentials = gather_entries(values);
  for (std::size_t p = 0; settings.source && p < potentials.size(); ++p)
    potentials[p] += settings.source->charge / norm(input.points[p] - settings.source->position);
  return potentials;
}

void electrostatics(const driver::Arguments &arguments)
{
  const bem::Settings settings = bem::read_settings(arguments);
  bem::Input input;
  driver::on_first_process([&] { input = bem::read_input(settings); });
  bem::print_input(settings, input);

  const Share share(settings, input);
  bem::Results results;
  const Owned<Vec> charges = find_charges(settings, share, results.capacitance);
  if (charges == nullptr) return;
  results.charges = gather_entries(charges);
  if (!settings.potential_at.empty()) results.potentials = evaluate_potential(settings, input, share, charges);

  bem::print_results(settings, input, results);
  driver::on_first_process([&] { bem::write_results(settings, input, results); });
}

} // namespace

int main(int argc, char **argv)
{
  return driver::run(argc, argv, bem::program, electrostatics);
}
