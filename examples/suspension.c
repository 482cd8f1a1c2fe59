static const char help[] = "Finds how a ball of suspended spheres settles, its drag as a rigid body, and a Brownian step.\n\n";

#include <petsch2.h>

/* Sphere number k of an even, irregular filling of the unit ball. */
static void PlaceSphere(PetscInt k, PetscReal x[3])
{
  const PetscReal radius = PetscCbrtReal(PetscFmodReal(0.5 + 0.8191725134 * k, 1));
  const PetscReal height = 2 * PetscFmodReal(0.5 + 0.6710436067 * k, 1) - 1, azimuth = 2 * PETSC_PI * 0.5497004779 * k;
  x[0] = radius * PetscSqrtReal(1 - height * height) * PetscCosReal(azimuth);
  x[1] = radius * PetscSqrtReal(1 - height * height) * PetscSinReal(azimuth);
  x[2] = radius * height;
}

int main(int argc, char **argv)
{
  PetscInt n = PETSC_DECIDE, N = 3000, end, iterations;
  PetscReal fraction = 0.1, radius, *centres;
  PetscScalar sum;
  Mat M;
  Vec down, velocities, forces, step;
  KSP ksp;
  PC pc;

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-n", &N, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-volume_fraction", &fraction, NULL));
  radius = PetscCbrtReal(fraction / N);

  /* The mobility M takes forces to velocities, here at a viscosity of 1. Each sphere has one point and three unknowns. */
  PetscCall(PetscSplitOwnership(PETSC_COMM_WORLD, &n, &N));
  PetscCallMPI(MPI_Scan(&n, &end, 1, MPIU_INT, MPI_SUM, PETSC_COMM_WORLD));
  PetscCall(PetscMalloc1(3 * n, &centres));
  for (PetscInt i = 0; i < n; i++) PlaceSphere(end - n + i, &centres[3 * i]);
  PetscCall(MatCreateH2(PETSC_COMM_WORLD, 3 * n, 3 * n, 3 * N, 3 * N, 3, centres, centres, MAT_H2_ROTNE_PRAGER, radius, &M));
  PetscCall(PetscFree(centres));
  PetscCall(MatH2SetTolerance(M, 1e-5));
  PetscCall(MatSetFromOptions(M));
  PetscCall(MatAssemblyBegin(M, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(M, MAT_FINAL_ASSEMBLY));
  PetscCall(MatCreateVecs(M, &forces, &velocities));
  PetscCall(VecDuplicate(forces, &step));
  PetscCall(VecDuplicate(forces, &down));
  PetscCall(VecStrideSet(down, 2, -1));

  /* A product gives the velocities under equal weights. Their mean is printed in units of a lone sphere's. */
  PetscCall(MatMult(M, down, velocities));
  PetscCall(VecDot(velocities, down, &sum));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "settling speed: %.6g\n", (double)(PetscRealPart(sum) / N * 6 * PETSC_PI * radius)));

  /* A solve gives the forces that move all spheres alike. Their sum is printed in units of the solid ball's drag. */
  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  PetscCall(KSPSetOperators(ksp, M, M));
  PetscCall(KSPSetType(ksp, KSPCG));
  PetscCall(KSPSetNormType(ksp, KSP_NORM_UNPRECONDITIONED));
  PetscCall(KSPSetErrorIfNotConverged(ksp, PETSC_TRUE));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, PCH2MG));
  PetscCall(KSPSetFromOptions(ksp));
  PetscCall(KSPSolve(ksp, down, forces));
  PetscCall(KSPGetIterationNumber(ksp, &iterations));
  PetscCall(VecDot(forces, down, &sum));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "iterations: %" PetscInt_FMT "\n", iterations));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "drag: %.6g\n", (double)(PetscRealPart(sum) / (6 * PETSC_PI))));

  /* The preconditioner also draws from N(0, M). Times sqrt(2 kT dt), that is a Brownian step. */
  PetscCall(PCH2MGSample(pc, 1, step));
  PetscCall(VecDot(step, step, &sum));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "mean square step: %.3g\n", (double)(PetscRealPart(sum) / N * 2 * PETSC_PI * radius)));

  PetscCall(VecViewFromOptions(velocities, NULL, "-velocities_view"));
  PetscCall(VecViewFromOptions(forces, NULL, "-forces_view"));
  PetscCall(VecViewFromOptions(step, NULL, "-step_view"));
  PetscCall(KSPDestroy(&ksp));
  PetscCall(VecDestroy(&down));
  PetscCall(VecDestroy(&step));
  PetscCall(VecDestroy(&velocities));
  PetscCall(VecDestroy(&forces));
  PetscCall(MatDestroy(&M));
  PetscCall(PetscFinalize());
  return 0;
}
