static const char help[] = "Solves a dense kernel system on 10,000 points in the unit square.\n\n";

#include <petsch2.h>

int main(int argc, char **argv)
{
  PetscInt n = PETSC_DECIDE, N = 10000, end, iterations;
  PetscReal *points, b_norm, r_norm, exact;
  Mat A;
  Vec x, b, r;
  KSP ksp;
  PC pc;

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));

  /* Each process gives its own points, here from a grid of 100 x 100. */
  PetscCall(PetscSplitOwnership(PETSC_COMM_WORLD, &n, &N));
  PetscCallMPI(MPI_Scan(&n, &end, 1, MPIU_INT, MPI_SUM, PETSC_COMM_WORLD));
  PetscCall(PetscMalloc1(2 * n, &points));
  for (PetscInt i = 0; i < n; i++) {
    const PetscInt row = (end - n + i) / 100, column = (end - n + i) % 100;
    points[2 * i] = column / 99.0;
    points[2 * i + 1] = row / 99.0;
  }

  /* A_ij = exp(-|x_i - x_j| / 0.1), plus 0.001 on the diagonal. */
  PetscCall(MatCreateH2(PETSC_COMM_WORLD, n, n, N, N, 2, points, points, MAT_H2_EXPONENTIAL, 0.1, &A));
  PetscCall(PetscFree(points));
  PetscCall(MatH2SetNugget(A, 1e-3, NULL));
  PetscCall(MatSetFromOptions(A));
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));

  /* Solve A x = 1 by CG with H2-MG, which stops the program if it fails. */
  PetscCall(MatCreateVecs(A, &x, &b));
  PetscCall(VecSet(b, 1));
  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  PetscCall(KSPSetOperators(ksp, A, A));
  PetscCall(KSPSetType(ksp, KSPCG));
  PetscCall(KSPSetTolerances(ksp, 1e-9, PETSC_DEFAULT, PETSC_DEFAULT, PETSC_DEFAULT));
  PetscCall(KSPSetErrorIfNotConverged(ksp, PETSC_TRUE));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, PCH2MG));
  PetscCall(KSPSetFromOptions(ksp));
  PetscCall(KSPSolve(ksp, b, x));

  /* The residual against the compressed matrix, and against the kernel itself. */
  PetscCall(VecDuplicate(b, &r));
  PetscCall(MatResidual(A, b, x, r));
  PetscCall(VecNorm(r, NORM_2, &r_norm));
  PetscCall(VecNorm(b, NORM_2, &b_norm));
  PetscCall(MatH2EstimateResidual(A, b, x, &exact));
  PetscCall(KSPGetIterationNumber(ksp, &iterations));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "points: %" PetscInt_FMT "\niterations: %" PetscInt_FMT "\n", N, iterations));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "relative residual: %.3g\nexact residual: %.3g\n", (double)(r_norm / b_norm), (double)exact));

  PetscCall(KSPDestroy(&ksp));
  PetscCall(VecDestroy(&r));
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&x));
  PetscCall(MatDestroy(&A));
  PetscCall(PetscFinalize());
  return 0;
}
