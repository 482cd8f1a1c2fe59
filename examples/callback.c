static const char help[] = "Solves an integral equation on the unit sphere, with a kernel of one's own, on any number of processes.\n\n";

#include <petsch2.h>

/* The Nystrom matrix of u(x) + integral of exp(-|x - y|) u(y) dy. Each record holds a point and then its quadrature weight, and
   the library brings other processes' records here, so no process needs all the points. */
static PetscErrorCode FillBlock(PetscInt dim, PetscInt stride, PetscInt m, PetscInt n, const PetscInt rows[], const PetscInt cols[],
                                const PetscReal targets[], const PetscReal sources[], PetscScalar block[], void *ctx)
{
  (void)ctx;
  for (PetscInt j = 0; j < n; j++)
    for (PetscInt i = 0; i < m; i++) {
      const PetscReal *x = &targets[i * stride], *y = &sources[j * stride];
      PetscReal squared = 0;
      for (PetscInt k = 0; k < dim; k++) squared += PetscSqr(x[k] - y[k]);
      block[i + j * m] = (rows[i] == cols[j]) + PetscExpReal(-PetscSqrtReal(squared)) * y[dim];
    }
  return 0;
}

int main(int argc, char **argv)
{
  PetscInt n = PETSC_DECIDE, N = 4000, end, iterations;
  PetscReal *points, *weights, error;
  Mat A;
  Vec u, f;
  KSP ksp;
  PC pc;

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(PetscH2InitializePackage());
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-n", &N, NULL));

  /* This process's part of a spiral from pole to pole, with even steps in latitude. Each weight is the area of a band. */
  PetscCall(PetscSplitOwnership(PETSC_COMM_WORLD, &n, &N));
  PetscCallMPI(MPI_Scan(&n, &end, 1, MPIU_INT, MPI_SUM, PETSC_COMM_WORLD));
  PetscCall(PetscMalloc2(3 * n, &points, n, &weights));
  for (PetscInt i = 0; i < n; i++) {
    const PetscReal k = end - n + i, polar = PETSC_PI * (k + 0.5) / N, azimuth = k * PETSC_PI * (3 - PetscSqrtReal(5));
    points[3 * i] = PetscSinReal(polar) * PetscCosReal(azimuth);
    points[3 * i + 1] = PetscSinReal(polar) * PetscSinReal(azimuth);
    points[3 * i + 2] = PetscCosReal(polar);
    weights[i] = 2 * PETSC_PI * PetscSinReal(polar) * PETSC_PI / N;
  }

  PetscCall(MatCreate(PETSC_COMM_WORLD, &A));
  PetscCall(MatSetSizes(A, n, n, N, N));
  PetscCall(MatSetType(A, MATH2));
  PetscCall(MatH2SetPoints(A, 3, points, points));
  PetscCall(MatH2SetDataKernel(A, 1, weights, weights, FillBlock, NULL));
  PetscCall(MatH2SetKernelThreadSafe(A, PETSC_TRUE)); /* for -h2_threads */
  PetscCall(PetscFree2(points, weights));
  PetscCall(MatH2SetTolerance(A, 1e-7));
  PetscCall(MatSetFromOptions(A));
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));

  /* The integral of the kernel over the sphere is 2 pi (1 - 3 / e^2), so this f has the solution u = 1. */
  PetscCall(MatCreateVecs(A, &u, &f));
  PetscCall(VecSet(f, 1 + 2 * PETSC_PI * (1 - 3 * PetscExpReal(-2))));
  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  PetscCall(KSPSetOperators(ksp, A, A));
  PetscCall(KSPSetType(ksp, KSPGMRES)); /* the weights make A nonsymmetric */
  PetscCall(KSPSetNormType(ksp, KSP_NORM_UNPRECONDITIONED));
  PetscCall(KSPSetErrorIfNotConverged(ksp, PETSC_TRUE));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, PCH2MG));
  PetscCall(KSPSetFromOptions(ksp));
  PetscCall(KSPSolve(ksp, f, u));

  PetscCall(KSPGetIterationNumber(ksp, &iterations));
  PetscCall(VecShift(u, -1));
  PetscCall(VecNorm(u, NORM_INFINITY, &error));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "iterations: %" PetscInt_FMT "\nlargest error: %.3g\n", iterations, (double)error));

  PetscCall(KSPDestroy(&ksp));
  PetscCall(VecDestroy(&f));
  PetscCall(VecDestroy(&u));
  PetscCall(MatDestroy(&A));
  PetscCall(PetscFinalize());
  return 0;
}
