static const char help[] = "Solves Laplace's equation in the cube [-1, 1]^3, with values on its top and bottom and fluxes on its walls.\n"
                           "  -n SQUARES  along an edge\n\n";

#include <petsch2_bem.h>

/* The solution is u = x^2 - z^2 + y + z. */
static PetscReal Value(const PetscReal p[3])
{
  return p[0] * p[0] - p[2] * p[2] + p[1] + p[2];
}

/* Square s of a part of the surface, counterclockwise from outside, and its datum. Part 0 is the top and bottom, and part 1 the walls. */
static PetscReal Square(int part, PetscInt s, PetscInt n, PetscReal corners[12])
{
  const PetscInt face = s / (n * n), axis = part == 0 ? 2 : face / 2, steps[4][2] = {{0, 0}, {1, 0}, {1, 1}, {0, 1}};
  const PetscReal sign = face % 2 == 0 ? 1 : -1;
  PetscReal centre[3] = {0, 0, 0};
  for (int c = 0; c < 4; c++) {
    corners[3 * c + axis] = sign;
    corners[3 * c + (axis + 1) % 3] = sign * (2 * (s / n % n + steps[c][0]) - n) / n;
    corners[3 * c + (axis + 2) % 3] = (PetscReal)(2 * (s % n + steps[c][1]) - n) / n;
    for (int d = 0; d < 3; d++) centre[d] += corners[3 * c + d] / 4;
  }
  return part == 0 ? Value(centre) : axis == 0 ? 2 : sign;
}

static PetscErrorCode Assemble(Mat A)
{
  PetscFunctionBeginUser;
  PetscCall(MatSetFromOptions(A));
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  const PetscReal point[3] = {0.5, 0.3, -0.2};
  PetscInt n = 24, sizes[2] = {PETSC_DECIDE, PETSC_DECIDE}, iterations;
  PetscReal *corners[2];
  PetscScalar *data, found;
  PetscMPIInt rank;
  Mat blocks[4], at_point[2], A, P;
  Vec b, x, u;
  KSP ksp;
  PC pc;

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-n", &n, NULL));
  PetscCheck(n > 0 && n <= 10000, PETSC_COMM_WORLD, PETSC_ERR_ARG_OUTOFRANGE, "-n must be from 1 to 10000");
  PetscCallMPI(MPI_Comm_rank(PETSC_COMM_WORLD, &rank));

  /* Each process takes some squares of each part. Its entries of b are those of part 0, and then those of part 1. */
  PetscCall(PetscMalloc1(6 * n * n, &data));
  for (int part = 0; part < 2; part++) {
    PetscInt all = 2 * (part + 1) * n * n, end;
    PetscCall(PetscSplitOwnership(PETSC_COMM_WORLD, &sizes[part], &all));
    PetscCallMPI(MPI_Scan(&sizes[part], &end, 1, MPIU_INT, MPI_SUM, PETSC_COMM_WORLD));
    PetscCall(PetscMalloc1(12 * sizes[part], &corners[part]));
    for (PetscInt s = 0; s < sizes[part]; s++) data[part * sizes[0] + s] = Square(part, end - sizes[part] + s, n, corners[part] + 12 * s);
  }
  PetscCall(VecCreateMPIWithArray(PETSC_COMM_WORLD, 1, sizes[0] + sizes[1], PETSC_DETERMINE, data, &b));
  PetscCall(VecDuplicate(b, &x));

  /* u is a single layer. Its outward derivative, from inside, is the adjoint double layer plus half of the density. */
  for (int j = 0; j < 2; j++) {
    PetscCall(MatCreateH2Boundary(PETSC_COMM_WORLD, sizes[0], sizes[j], 4, 4, corners[0], corners[j], MAT_H2_SINGLE_LAYER, 0, &blocks[j]));
    PetscCall(MatCreateH2Boundary(PETSC_COMM_WORLD, sizes[1], sizes[j], 4, 4, corners[1], corners[j], MAT_H2_ADJOINT_DOUBLE_LAYER, 0,
                                  &blocks[2 + j]));
    PetscCall(MatCreateH2Boundary(PETSC_COMM_WORLD, rank == 0, sizes[j], 1, 4, point, corners[j], MAT_H2_SINGLE_LAYER, 0, &at_point[j]));
    PetscCall(Assemble(at_point[j]));
  }
  PetscCall(MatH2BoundarySetIdentity(blocks[3], 0.5, NULL));
  for (int k = 0; k < 4; k++) PetscCall(Assemble(blocks[k]));
  PetscCall(MatCreateNest(PETSC_COMM_WORLD, 2, NULL, 2, NULL, blocks, &A));
  PetscCall(MatCreateNest(PETSC_COMM_WORLD, 1, NULL, 2, NULL, at_point, &P));

  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  PetscCall(KSPSetOperators(ksp, A, A));
  PetscCall(KSPSetTolerances(ksp, 1e-8, PETSC_DEFAULT, PETSC_DEFAULT, PETSC_DEFAULT));
  PetscCall(KSPSetErrorIfNotConverged(ksp, PETSC_TRUE));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, PCH2MG));
  PetscCall(KSPSetFromOptions(ksp));
  PetscCall(KSPSolve(ksp, b, x));
  PetscCall(KSPGetIterationNumber(ksp, &iterations));

  PetscCall(MatCreateVecs(at_point[0], NULL, &u));
  PetscCall(MatMult(P, x, u));
  PetscCall(VecSum(u, &found));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "squares: %" PetscInt_FMT "\niterations: %" PetscInt_FMT "\nerror inside: %.2g\n", 6 * n * n,
                        iterations, (double)PetscAbsScalar(found - Value(point))));

  PetscCall(KSPDestroy(&ksp));
  PetscCall(VecDestroy(&u));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&b));
  PetscCall(MatDestroy(&P));
  PetscCall(MatDestroy(&A));
  for (int k = 0; k < 4; k++) PetscCall(MatDestroy(&blocks[k]));
  for (int j = 0; j < 2; j++) {
    PetscCall(MatDestroy(&at_point[j]));
    PetscCall(PetscFree(corners[j]));
  }
  PetscCall(PetscFree(data));
  PetscCall(PetscFinalize());
  return 0;
}
