#include "model/model_problem.hpp"

#include <array>

namespace {

constexpr const char *help =
    R"(Splits the error and the residual after the published cycle's pre-smoothing into their parts in the range of the
finest basis U and in its complement. It takes ex2's model problems, and writes the parts as a CSV file to -output.

)";

struct Cycle {
  Mat A = nullptr;
  Mat U = nullptr;
  KSP smoother = nullptr;
  PC pc = nullptr;
};

// Writes v and U U^T v, a row for each point.
PetscErrorCode write_parts(FILE *file, Mat U, PetscInt cycle, const char *name, Vec v)
{
  Vec coarse = nullptr;
  Vec projection = nullptr;
  PetscInt size = 0;
  const PetscScalar *whole = nullptr;
  const PetscScalar *part = nullptr;

  PetscFunctionBeginUser;
  PetscCall(MatCreateVecs(U, &coarse, &projection));
  PetscCall(MatMultTranspose(U, v, coarse));
  PetscCall(MatMult(U, coarse, projection));
  PetscCall(VecGetLocalSize(v, &size));
  PetscCall(VecGetArrayRead(v, &whole));
  PetscCall(VecGetArrayRead(projection, &part));
  for (PetscInt i = 0; i < size; i++)
    PetscCall(PetscFPrintf(PETSC_COMM_WORLD, file, "%" PetscInt_FMT ",%s,%.9e,%.9e\n", cycle, name, part[i], whole[i] - part[i]));
  PetscCall(VecRestoreArrayRead(projection, &part));
  PetscCall(VecRestoreArrayRead(v, &whole));
  PetscCall(VecDestroy(&projection));
  PetscCall(VecDestroy(&coarse));
  PetscFunctionReturn(PETSC_SUCCESS);
}

// Follows the error of x = 0 through two cycles.
PetscErrorCode follow_error(FILE *file, const Cycle &cycle)
{
  Vec error = nullptr;
  Vec residual = nullptr;
  Vec work = nullptr;

  PetscFunctionBeginUser;
  PetscCall(MatCreateVecs(cycle.A, &error, &residual));
  PetscCall(VecDuplicate(error, &work));
  PetscCall(driver::fill_normal(error, 0));
  PetscCall(PetscFPrintf(PETSC_COMM_WORLD, file, "cycle,vector,range,complement\n"));
  for (PetscInt k = 1; k <= 2; k++) {
    PetscCall(MatMult(cycle.A, error, residual));
    PetscCall(VecZeroEntries(work));
    PetscCall(KSPSolve(cycle.smoother, residual, work));
    PetscCall(VecAYPX(work, -1, error));
    PetscCall(write_parts(file, cycle.U, k, "error", work));
    PetscCall(MatMult(cycle.A, work, residual));
    PetscCall(write_parts(file, cycle.U, k, "residual", residual));

    PetscCall(MatMult(cycle.A, error, residual));
    PetscCall(PCApply(cycle.pc, residual, work));
    PetscCall(VecAXPY(error, -1, work));
  }
  PetscCall(VecDestroy(&work));
  PetscCall(VecDestroy(&residual));
  PetscCall(VecDestroy(&error));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode set_up(const driver::ModelProblem &problem, KSP *ksp, Cycle &cycle)
{
  const std::vector<PetscReal> points = problem.points(0, problem.size);
  const PetscInt n = problem.size;

  PetscFunctionBeginUser;
  PetscCall(
      MatCreateH2(PETSC_COMM_SELF, n, n, n, n, problem.dim, points.data(), points.data(), problem.kernel, problem.length(), &cycle.A));
  PetscCall(MatH2SetNugget(cycle.A, problem.c, nullptr));
  PetscCall(MatSetFromOptions(cycle.A));
  PetscCall(MatAssemblyBegin(cycle.A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(cycle.A, MAT_FINAL_ASSEMBLY));
  PetscCall(driver::create_solver(cycle.A, ksp));
  PetscCall(KSPSetType(*ksp, KSPRICHARDSON));
  PetscCall(KSPGetPC(*ksp, &cycle.pc));
  PetscCall(PCH2MGSetSmootherType(cycle.pc, PC_H2MG_SMOOTHER_CG));
  PetscCall(KSPSetUp(*ksp));
  PetscCall(PCH2MGGetInterpolation(cycle.pc, 0, &cycle.U));
  PetscCall(PCH2MGGetSmoother(cycle.pc, 0, &cycle.smoother));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode run_experiment()
{
  driver::ModelProblem problem;
  std::array<char, PETSC_MAX_PATH_LEN> path{"error_split.csv"};
  Cycle cycle;
  KSP ksp = nullptr;
  FILE *file = nullptr;
  PetscInt coarse_size = 0;

  PetscFunctionBeginUser;
  PetscCall(problem.set_from_options());
  PetscCall(PetscOptionsGetString(nullptr, nullptr, "-output", path.data(), path.size(), nullptr));
  PetscCall(set_up(problem, &ksp, cycle));
  PetscCall(MatGetSize(cycle.U, nullptr, &coarse_size));
  PetscCall(driver::print("points", problem.size));
  PetscCall(driver::print("coarse unknowns", coarse_size));
  PetscCall(PetscFOpen(PETSC_COMM_WORLD, path.data(), "w", &file));
  PetscCall(follow_error(file, cycle));
  PetscCall(PetscFClose(PETSC_COMM_WORLD, file));
  PetscCall(KSPDestroy(&ksp));
  PetscCall(MatDestroy(&cycle.A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

} // namespace

int main(int argc, char **argv)
{
  return driver::run(argc, argv, help, run_experiment);
}
