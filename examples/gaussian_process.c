static const char help[] = "Fits a Gaussian process to noisy values of a function on the unit square, and predicts along its diagonal.\n\n";

#include <petsch2_gp.h>

enum { TARGETS = 5 };

static PetscReal Truth(const PetscReal point[])
{
  return PetscSinReal(9 * point[0]) * PetscCosReal(7 * point[1]);
}

int main(int argc, char **argv)
{
  PetscInt n = PETSC_DECIDE, N = 2000;
  PetscReal *points, *values, noise, targets[TARGETS][2], means[TARGETS], deviations[TARGETS], error = 0;
  PetscRandom random;
  PetscH2GP gp;
  PetscH2GPFitResult result;

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-n", &N, NULL));

  /* Each process measures at its own random points, with errors of up to 0.05. */
  PetscCall(PetscSplitOwnership(PETSC_COMM_WORLD, &n, &N));
  PetscCall(PetscMalloc2(2 * n, &points, n, &values));
  PetscCall(PetscRandomCreate(PETSC_COMM_WORLD, &random));
  for (PetscInt i = 0; i < n; i++) {
    PetscCall(PetscRandomGetValueReal(random, &points[2 * i]));
    PetscCall(PetscRandomGetValueReal(random, &points[2 * i + 1]));
    PetscCall(PetscRandomGetValueReal(random, &noise));
    values[i] = Truth(&points[2 * i]) + 0.1 * (noise - 0.5);
  }

  /* Find the length, the variance and the nugget. Try -gp_monitor, or -gp_kernel matern52. */
  PetscCall(PetscH2GPCreate(PETSC_COMM_WORLD, &gp));
  PetscCall(PetscH2GPSetData(gp, n, 2, points, values, NULL, 0, NULL));
  PetscCall(PetscH2GPSetFromOptions(gp));
  PetscCall(PetscH2GPFit(gp, &result, NULL));
  PetscCheck(result == PETSC_H2GP_FIT_CONVERGED, PETSC_COMM_WORLD, PETSC_ERR_NOT_CONVERGED, "The fit found no maximum");
  PetscCall(PetscH2GPView(gp, NULL));

  /* Here every process asks for the same targets. */
  for (int i = 0; i < TARGETS; i++) targets[i][0] = targets[i][1] = (i + 0.5) / TARGETS;
  PetscCall(PetscH2GPSetTargets(gp, TARGETS, &targets[0][0], NULL));
  PetscCall(PetscH2GPGetMeans(gp, means));
  PetscCall(PetscH2GPGetDeviations(gp, PETSC_H2GP_DEVIATION_LOCAL, deviations));
  for (int i = 0; i < TARGETS; i++) {
    PetscCall(PetscPrintf(PETSC_COMM_WORLD, "at %.1f: %7.4f +- %.4f, truly %7.4f\n", (double)targets[i][0], (double)means[i],
                          (double)deviations[i], (double)Truth(targets[i])));
    error = PetscMax(error, PetscAbsReal(means[i] - Truth(targets[i])));
  }
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "largest error: %.3g\n", (double)error));

  PetscCall(PetscH2GPDestroy(&gp));
  PetscCall(PetscRandomDestroy(&random));
  PetscCall(PetscFree2(points, values));
  PetscCall(PetscFinalize());
  return 0;
}
