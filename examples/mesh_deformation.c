static const char help[] =
    "Moves a volume mesh with the wing inside it, by interpolating the boundary's motion with r^3 and a linear tail.\n\n";

#include <petscdmda.h>
#include <petsch2.h>

/* An O-grid of chord 1 and span 3 from Joukowski's map: i runs around the wing, j away from it, and k along it. */
static void PlaceNode(const DMDALocalInfo *grid, PetscInt i, PetscInt j, PetscInt k, PetscReal x[3])
{
  const PetscReal angle = 2 * PETSC_PI * i / grid->mx, radius = 1.15 * PetscPowReal(16, PetscSqr(j / (grid->my - 1.0)));
  const PetscReal u = radius * PetscCosReal(angle) - 0.08, v = radius * PetscSinReal(angle) + 0.05;
  x[0] = u * (1 + 1 / (u * u + v * v)) / 4;
  x[1] = v * (1 - 1 / (u * u + v * v)) / 4;
  x[2] = 3 * k / (grid->mz - 1.0);
}

/* The motion of a point on the wing, whose tip rises by `bend` and turns by `twist` radians. */
static void MoveWing(PetscReal bend, PetscReal twist, const PetscReal x[3], PetscScalar motion[3])
{
  const PetscReal s = x[2] / 3, cosine = PetscCosReal(twist * s), sine = PetscSinReal(twist * s);
  motion[0] = (cosine - 1) * x[0] + sine * x[1];
  motion[1] = (cosine - 1) * x[1] - sine * x[0] + bend * s * s;
}

static PetscErrorCode Assemble(Mat A)
{
  PetscFunctionBeginUser;
  PetscCall(MatSetFromOptions(A));
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(0);
}

/* Adds to `mesh`, whose local nodes are `nodes`, the interpolant of `motion`, which is given at the local points `boundary`. */
static PetscErrorCode Deform(PetscInt count, const PetscReal boundary[], Vec motion, const PetscReal nodes[], Vec mesh)
{
  PetscInt size, iterations, most = 0;
  PetscScalar tail[4];
  Mat A, B;
  Vec f, weights, shift;
  KSP ksp;
  PC pc;

  PetscFunctionBeginUser;
  /* A is from the boundary to itself, and B from the boundary to all nodes. Both serve every later motion too. */
  PetscCall(VecGetLocalSize(mesh, &size));
  PetscCall(MatCreateH2(PETSC_COMM_WORLD, count, count, PETSC_DETERMINE, PETSC_DETERMINE, 3, boundary, boundary, MAT_H2_CUBIC, 1, &A));
  PetscCall(MatH2SetTail(A, 1));
  PetscCall(Assemble(A));
  PetscCall(MatCreateH2(PETSC_COMM_WORLD, size / 3, count, PETSC_DETERMINE, PETSC_DETERMINE, 3, nodes, boundary, MAT_H2_CUBIC, 1, &B));
  PetscCall(Assemble(B));

  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  PetscCall(KSPSetOperators(ksp, A, A));
  PetscCall(KSPSetType(ksp, KSPCG));
  PetscCall(KSPSetNormType(ksp, KSP_NORM_UNPRECONDITIONED));
  PetscCall(KSPSetErrorIfNotConverged(ksp, PETSC_TRUE));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, PCH2MG));
  PetscCall(KSPSetFromOptions(ksp));

  PetscCall(MatCreateVecs(A, &weights, &f));
  PetscCall(MatCreateVecs(B, NULL, &shift));
  for (PetscInt axis = 0; axis < 3; axis++) {
    PetscCall(VecStrideGather(motion, axis, f, INSERT_VALUES));
    PetscCall(KSPSolve(ksp, f, weights));
    PetscCall(MatH2RecoverTail(A, f, weights, tail));
    PetscCall(MatMult(B, weights, shift));
    PetscCall(MatH2AddTail(A, tail, nodes, shift));
    PetscCall(VecStrideScatter(shift, axis, mesh, ADD_VALUES));
    PetscCall(KSPGetIterationNumber(ksp, &iterations));
    most = PetscMax(most, iterations);
  }
  PetscCall(MatGetSize(B, &size, &count));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "nodes: %" PetscInt_FMT "\nboundary nodes: %" PetscInt_FMT "\n", size, count));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "iterations: %" PetscInt_FMT "\n", most));

  PetscCall(VecDestroy(&shift));
  PetscCall(VecDestroy(&f));
  PetscCall(VecDestroy(&weights));
  PetscCall(KSPDestroy(&ksp));
  PetscCall(MatDestroy(&B));
  PetscCall(MatDestroy(&A));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  PetscReal bend = 0.5, twist = 0.3, *nodes, *boundary;
  PetscScalar *coordinates, *motions;
  PetscInt size, count = 0;
  DM da;
  DMDALocalInfo grid;
  Vec mesh, motion;

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-bend", &bend, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-twist", &twist, NULL));
  PetscCall(DMDACreate3d(PETSC_COMM_WORLD, DM_BOUNDARY_NONE, DM_BOUNDARY_NONE, DM_BOUNDARY_NONE, DMDA_STENCIL_STAR, 96, 24, 48,
                         PETSC_DECIDE, PETSC_DECIDE, PETSC_DECIDE, 3, 0, NULL, NULL, NULL, &da));
  PetscCall(DMSetFromOptions(da));
  PetscCall(DMSetUp(da));
  PetscCall(DMDAGetLocalInfo(da, &grid));

  /* This process's nodes, and those of them that are on the wing, or on the outer wall, which stays. */
  size = grid.xm * grid.ym * grid.zm;
  PetscCall(PetscCalloc3(3 * size, &nodes, 3 * size, &boundary, 3 * size, &motions));
  PetscCall(DMCreateGlobalVector(da, &mesh));
  PetscCall(VecGetArray(mesh, &coordinates));
  for (PetscInt node = 0; node < size; node++) {
    const PetscInt i = grid.xs + node % grid.xm, j = grid.ys + node / grid.xm % grid.ym, k = grid.zs + node / grid.xm / grid.ym;
    PlaceNode(&grid, i, j, k, &nodes[3 * node]);
    for (PetscInt axis = 0; axis < 3; axis++) coordinates[3 * node + axis] = nodes[3 * node + axis];
    if (j == 0) MoveWing(bend, twist, &nodes[3 * node], &motions[3 * count]);
    if (j == 0 || j == grid.my - 1) PlaceNode(&grid, i, j, k, &boundary[3 * count++]);
  }
  PetscCall(VecRestoreArray(mesh, &coordinates));
  PetscCall(VecCreateMPIWithArray(PETSC_COMM_WORLD, 3, 3 * count, PETSC_DETERMINE, motions, &motion));

  PetscCall(Deform(count, boundary, motion, nodes, mesh));
  PetscCall(DMSetCoordinates(da, mesh));
  PetscCall(VecViewFromOptions(mesh, NULL, "-mesh_view"));

  PetscCall(VecDestroy(&motion));
  PetscCall(VecDestroy(&mesh));
  PetscCall(PetscFree3(nodes, boundary, motions));
  PetscCall(DMDestroy(&da));
  PetscCall(PetscFinalize());
  return 0;
}
