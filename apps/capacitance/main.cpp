// Electrostatics by boundary elements. Each triangle carries an even charge q_j, and A q gives the triangles' potentials.
// Column k of B is 1 on conductor k and 0 elsewhere, so A Q = B gives the charges for each conductor at 1 V in turn, and
// B^T Q is the capacitance matrix.
#include "common/command_line.hpp"
#include "gaps.hpp"
#include "integrals.hpp"
#include "matrices.hpp"
#include "output.hpp"
#include "parallel.hpp"

namespace {

constexpr const char *help = R"(Finds the capacitance matrix, surface charge and potential of conductors in free space.
Capacitances and charges are divided by 4 pi eps0, so a sphere's capacitance is its radius.

  ex3 -mesh part.stl -length_unit mm -output charge.vtu -picture charge.png
  ex3 -torus 26000    (the boundary element problem of the H2-MG paper)

)";

// One process's part of the problem.
struct Share {
  std::vector<bem::Triangle> triangles;
  std::vector<int> conductor_of;
  std::vector<double> near;
  std::vector<bem::Point> points;
  std::vector<double> voltages; // of all conductors

  [[nodiscard]] PetscInt size() const { return static_cast<PetscInt>(triangles.size()); }
  [[nodiscard]] PetscInt conductors() const { return static_cast<PetscInt>(voltages.size()); }
};

PetscErrorCode distribute(const bem::Settings &settings, const bem::Input &input, Share &share)
{
  auto conductors = static_cast<PetscMPIInt>(input.voltages.size());

  PetscFunctionBeginUser;
  PetscCall(bem::scatter(input.surface.triangles, share.triangles));
  PetscCall(bem::scatter(input.surface.conductor_of, share.conductor_of));
  PetscCall(bem::scatter(bem::near_factors(input.surface, settings.near), share.near));
  PetscCall(bem::scatter(input.points, share.points));
  PetscCallMPI(MPI_Bcast(&conductors, 1, MPI_INT, 0, PETSC_COMM_WORLD));
  share.voltages = input.voltages;
  share.voltages.resize(conductors);
  PetscCallMPI(MPI_Bcast(share.voltages.data(), conductors, MPI_DOUBLE, 0, PETSC_COMM_WORLD));
  PetscFunctionReturn(PETSC_SUCCESS);
}

// The drivers' solver, but with the CG that advances all columns together.
PetscErrorCode create_block_solver(Mat A, KSP *ksp)
{
  PetscBool known = PETSC_FALSE, spd = PETSC_FALSE, chosen = PETSC_FALSE;

  PetscFunctionBeginUser;
  PetscCall(MatIsSPDKnown(A, &known, &spd));
  PetscCall(PetscOptionsHasName(nullptr, nullptr, "-ksp_type", &chosen));
  if (known && spd && !chosen) PetscCall(PetscOptionsSetValue(nullptr, "-ksp_type", KSPH2CG));
  PetscCall(driver::create_solver(A, ksp));
  PetscCall(KSPSetUp(*ksp));
  PetscFunctionReturn(PETSC_SUCCESS);
}

// Reports the solve of A Q = B by its worst column.
PetscErrorCode report_block_solve(KSP ksp, Mat A, Mat B, Mat Q, PetscInt columns)
{
  Mat R = nullptr;
  Vec b = nullptr, q = nullptr;
  std::vector<PetscReal> residuals(columns), sizes(columns);

  PetscFunctionBeginUser;
  PetscCall(MatMatMult(A, Q, MAT_INITIAL_MATRIX, PETSC_DEFAULT, &R));
  PetscCall(MatAXPY(R, -1, B, SAME_NONZERO_PATTERN));
  PetscCall(MatGetColumnNorms(R, NORM_2, residuals.data()));
  PetscCall(MatGetColumnNorms(B, NORM_2, sizes.data()));
  PetscCall(MatDestroy(&R));
  for (PetscInt k = 0; k < columns; ++k) residuals[k] /= sizes[k];
  const auto worst = static_cast<PetscInt>(std::ranges::max_element(residuals) - residuals.begin());

  PetscCall(MatDenseGetColumnVecRead(B, worst, &b));
  PetscCall(MatDenseGetColumnVecRead(Q, worst, &q));
  PetscCall(driver::report_solve(ksp, b, q));
  PetscCall(MatDenseRestoreColumnVecRead(Q, worst, &q));
  PetscCall(MatDenseRestoreColumnVecRead(B, worst, &b));
  PetscFunctionReturn(PETSC_SUCCESS);
}

// Finds the capacitance matrix by one block solve, and adds the charges at the chosen voltages to `charges`.
PetscErrorCode solve_for_conductors(KSP ksp, Mat A, const Share &share, bool report, std::vector<double> &capacitance, Vec charges,
                                    bool *converged)
{
  const PetscInt n = share.size(), conductors = share.conductors();
  std::vector<PetscScalar> b(std::size_t{1} * n * conductors), q(b.size());
  for (PetscInt t = 0; t < n; ++t) b[t + std::size_t{1} * n * share.conductor_of[t]] = 1;
  Mat B = nullptr, Q = nullptr;
  PetscScalar *total = nullptr;

  PetscFunctionBeginUser;
  PetscCall(MatCreateDense(PETSC_COMM_WORLD, n, PETSC_DECIDE, PETSC_DETERMINE, conductors, b.data(), &B));
  PetscCall(MatCreateDense(PETSC_COMM_WORLD, n, PETSC_DECIDE, PETSC_DETERMINE, conductors, q.data(), &Q));
  driver::Stopwatch stopwatch;
  PetscCall(KSPMatSolve(ksp, B, Q));
  PetscCall(driver::print(report ? "solve seconds" : "capacitance seconds", stopwatch.lap(), 4));
  PetscCall(driver::check_converged(ksp, converged));
  if (*converged && report) PetscCall(report_block_solve(ksp, A, B, Q, conductors));
  PetscCall(MatDestroy(&Q));
  PetscCall(MatDestroy(&B));

  capacitance.assign(conductors * conductors, 0);
  PetscCall(VecGetArray(charges, &total));
  for (PetscInt k = 0; k < conductors; ++k)
    for (PetscInt t = 0; t < n; ++t) {
      const double charge = PetscRealPart(q[t + std::size_t{1} * n * k]);
      capacitance[share.conductor_of[t] * conductors + k] += charge;
      total[t] += share.voltages[k] * charge;
    }
  PetscCall(VecRestoreArray(charges, &total));
  PetscCallMPI(
      MPI_Allreduce(MPI_IN_PLACE, capacitance.data(), static_cast<int>(capacitance.size()), MPI_DOUBLE, MPI_SUM, PETSC_COMM_WORLD));
  PetscFunctionReturn(PETSC_SUCCESS);
}

// Finds the charges that the point source induces on grounded conductors: those that cancel its potential there.
PetscErrorCode solve_for_source(KSP ksp, const bem::Settings &settings, const Share &share, Vec charges, bool *converged)
{
  const auto [position, charge] = *settings.source;
  std::vector<PetscScalar> potentials;
  for (const bem::Triangle &t : share.triangles)
    potentials.emplace_back(settings.rule == bem::Rule::centroid ? -charge / norm(t.centroid() - position)
                                                                 : -charge * bem::ChargedTriangle(t).potential(position));
  Vec b = nullptr;

  PetscFunctionBeginUser;
  PetscCall(VecCreateMPIWithArray(PETSC_COMM_WORLD, 1, share.size(), PETSC_DETERMINE, potentials.data(), &b));
  driver::Stopwatch stopwatch;
  PetscCall(KSPSolve(ksp, b, charges));
  PetscCall(driver::print("solve seconds", stopwatch.lap(), 4));
  PetscCall(driver::report_solve(ksp, b, charges, converged));
  PetscCall(VecDestroy(&b));
  PetscFunctionReturn(PETSC_SUCCESS);
}

// The potential of the surface charge, at all the input's points.
PetscErrorCode evaluate_potential(const Share &share, Vec charges, std::vector<double> &potentials)
{
  Mat P = nullptr;
  Vec values = nullptr;

  PetscFunctionBeginUser;
  PetscCall(bem::create_potential_matrix(share.points, share.triangles, share.near, &P));
  PetscCall(MatCreateVecs(P, nullptr, &values));
  PetscCall(MatMult(P, charges, values));
  PetscCall(bem::gather(values, potentials));
  PetscCall(VecDestroy(&values));
  PetscCall(MatDestroy(&P));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode compute(const bem::Settings &settings, const bem::Input &input, bem::Results &results, bool *converged)
{
  Share share;
  Mat A = nullptr;
  KSP ksp = nullptr;
  Vec charges = nullptr;

  PetscFunctionBeginUser;
  PetscCall(distribute(settings, input, share));
  driver::Stopwatch stopwatch;
  if (settings.rule == bem::Rule::galerkin) PetscCall(bem::create_galerkin_matrix(share.triangles, share.near, &A));
  else PetscCall(bem::create_centroid_matrix(share.triangles, settings.diagonal, &A));
  PetscCall(driver::print("build seconds", stopwatch.lap(), 4));
  PetscCall(create_block_solver(A, &ksp));
  PetscCall(driver::print("setup seconds", stopwatch.lap(), 4));

  *converged = true;
  PetscCall(MatCreateVecs(A, &charges, nullptr));
  PetscCall(VecZeroEntries(charges));
  if (settings.source) PetscCall(solve_for_source(ksp, settings, share, charges, converged));
  if (*converged) PetscCall(solve_for_conductors(ksp, A, share, !settings.source, results.capacitance, charges, converged));
  PetscCall(KSPDestroy(&ksp));
  PetscCall(MatDestroy(&A));

  PetscCall(bem::gather(charges, results.charges));
  if (*converged && !settings.potential_at.empty()) PetscCall(evaluate_potential(share, charges, results.potentials));
  for (std::size_t p = 0; settings.source && p < results.potentials.size(); ++p)
    results.potentials[p] += settings.source->charge / norm(input.points[p] - settings.source->position);
  PetscCall(VecDestroy(&charges));
  PetscFunctionReturn(PETSC_SUCCESS);
}

bool files_are_sound = true;

PetscErrorCode electrostatics()
{
  bem::Settings settings;
  bem::Input input;
  bem::Results results;
  PetscBool help_wanted = PETSC_FALSE;
  bool converged = false;

  PetscFunctionBeginUser;
  PetscCall(settings.set_from_options());
  PetscCall(PetscOptionsHasHelp(nullptr, &help_wanted));
  if (help_wanted && settings.mesh.empty() && settings.torus == 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(driver::UnreadOptions::name_before_work());

  PetscCall(bem::on_first_process([&] { input = bem::read_input(settings); }, &files_are_sound));
  if (!files_are_sound) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(bem::print_input(settings, input));

  PetscCall(compute(settings, input, results, &converged));
  if (!converged) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(bem::print_results(settings, input, results));
  PetscCall(bem::on_first_process([&] { bem::write_results(settings, input, results); }, &files_are_sound));
  PetscCall(driver::UnreadOptions::name_after_work());
  PetscFunctionReturn(PETSC_SUCCESS);
}

} // namespace

int main(int argc, char **argv)
{
  const int status = driver::run(argc, argv, help, electrostatics);
  return status == 0 && !files_are_sound ? 1 : status;
}
