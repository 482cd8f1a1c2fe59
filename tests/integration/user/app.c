/* A user's program. It solves a kernel system and checks the answer with a direct sum. */
#include <petsch2.h>

enum { COUNT = 600 };

int main(int argc, char **argv)
{
  const PetscReal length = 0.2, nugget = 1e-2;
  PetscReal points[2 * COUNT], worst = 0;
  const PetscScalar *weights;
  Mat A;
  Vec b, x;
  KSP ksp;
  PC pc;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  for (int i = 0; i < COUNT; i++) {
    points[2 * i] = PetscFmodReal(0.75487767 * i, 1.0);
    points[2 * i + 1] = PetscFmodReal(0.56984029 * i, 1.0);
  }
  PetscCall(MatCreateH2(PETSC_COMM_SELF, COUNT, COUNT, COUNT, COUNT, 2, points, points, MAT_H2_EXPONENTIAL, length, &A));
  PetscCall(MatH2SetNugget(A, nugget, NULL));
  PetscCall(MatSetFromOptions(A));
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatCreateVecs(A, &x, &b));
  PetscCall(VecSet(b, 1));

  PetscCall(KSPCreate(PETSC_COMM_SELF, &ksp));
  PetscCall(KSPSetOperators(ksp, A, A));
  PetscCall(KSPSetType(ksp, KSPCG));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, PCH2MG));
  PetscCall(KSPSetTolerances(ksp, 1e-10, 0, 1e5, 40));
  PetscCall(KSPSetFromOptions(ksp));
  PetscCall(KSPSolve(ksp, b, x));

  PetscCall(VecGetArrayRead(x, &weights));
  for (int i = 0; i < COUNT; i++) {
    PetscScalar residual = 1 - nugget * weights[i];
    for (int j = 0; j < COUNT; j++) {
      const PetscReal distance = PetscHypotReal(points[2 * i] - points[2 * j], points[2 * i + 1] - points[2 * j + 1]);
      residual -= PetscExpReal(-distance / length) * weights[j];
    }
    if (!(PetscAbsScalar(residual) <= worst)) worst = PetscAbsScalar(residual);
  }
  PetscCall(VecRestoreArrayRead(x, &weights));
  PetscCall(PetscPrintf(PETSC_COMM_SELF, "largest residual: %g\n", (double)worst));

  PetscCall(KSPDestroy(&ksp));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&b));
  PetscCall(MatDestroy(&A));
  PetscCall(PetscFinalize());
  return 0;
}
