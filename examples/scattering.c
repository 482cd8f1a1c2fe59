static const char help[] = "Scatters a plane wave of sound off a soft unit sphere, and compares with the series. Needs complex scalars.\n"
                           "  -k WAVENUMBER  by default pi, at which the sphere's inside resonates\n"
                           "  -n CELLS       along a side of the cube that is projected onto the sphere\n\n";

#include <petsch2_bem.h>

/* Triangle t of 12 n^2, counterclockwise from outside. */
static void Triangle(PetscInt t, PetscInt n, PetscReal corners[9])
{
  const PetscInt face = t / (2 * n * n), cell = t / 2 % (n * n), steps[2][3][2] = {{{0, 0}, {1, 0}, {1, 1}}, {{0, 0}, {1, 1}, {0, 1}}};
  const PetscReal sign = face < 3 ? 1 : -1;
  for (int c = 0; c < 3; c++) {
    const PetscInt i = cell / n + steps[t % 2][c][0], j = cell % n + steps[t % 2][c][1];
    const PetscReal u = (PetscReal)(2 * i - n) / n, v = (PetscReal)(2 * j - n) / n;
    const PetscReal on_cube[3] = {sign, sign * u, v};
    for (int d = 0; d < 3; d++) corners[3 * c + (face + d) % 3] = on_cube[d] / PetscSqrtReal(1 + u * u + v * v);
  }
}

/* -sum (2 l + 1) i^l j_l(k) / h_l(k) h_l(k r) P_l(cosine), by the recurrences of Hankel's functions and Legendre's polynomials. */
static PetscComplex Series(PetscReal k, PetscReal r, PetscReal cosine)
{
  const PetscReal z[2] = {k, k * r};
  PetscComplex before[2], h[2], sum = 0, power = 1;
  PetscReal p_before = 0, p = 1;
  for (int s = 0; s < 2; s++) {
    before[s] = PetscExpComplex(PETSC_i * z[s]) / z[s];
    h[s] = -PETSC_i * before[s];
  }
  for (int l = 0; l < 1.5 * k + 6; l++) {
    const PetscReal p_next = ((2 * l + 1) * cosine * p - l * p_before) / (l + 1);
    sum -= (2 * l + 1) * power * PetscRealPartComplex(h[0]) / h[0] * h[1] * p;
    for (int s = 0; s < 2; s++) {
      const PetscComplex next = (2 * l + 1) / z[s] * h[s] - before[s];
      before[s] = h[s];
      h[s] = next;
    }
    p_before = p;
    p = p_next;
    power *= PETSC_i;
  }
  return sum;
}

int main(int argc, char **argv)
{
  enum { ANGLES = 19 };
  PetscInt cells = 20, n = PETSC_DECIDE, N, end, m, iterations;
  PetscReal k = PETSC_PI, *corners, points[ANGLES][3], error;
  PetscScalar *values;
  Mat A, P;
  Vec b, x, u;
  KSP ksp;
  PC pc;

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-n", &cells, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-k", &k, NULL));
  PetscCheck(cells > 0 && cells <= 10000 && k > 0, PETSC_COMM_WORLD, PETSC_ERR_ARG_OUTOFRANGE,
             "-n must be from 1 to 10000, and -k positive");

  N = 12 * cells * cells;
  PetscCall(PetscSplitOwnership(PETSC_COMM_WORLD, &n, &N));
  PetscCallMPI(MPI_Scan(&n, &end, 1, MPIU_INT, MPI_SUM, PETSC_COMM_WORLD));
  PetscCall(PetscMalloc1(9 * n, &corners));
  for (PetscInt t = 0; t < n; t++) Triangle(end - n + t, cells, corners + 9 * t);

  /* The scattered wave is a combined field, whose value just outside has half of its density added. */
  PetscCall(MatCreateH2Boundary(PETSC_COMM_WORLD, n, n, 3, 3, corners, corners, MAT_H2_COMBINED_FIELD, k, &A));
  PetscCall(MatH2BoundarySetIdentity(A, 0.5, NULL));
  PetscCall(MatH2SetTolerance(A, 1e-6));
  PetscCall(MatSetFromOptions(A));
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));

  /* There it cancels the incident wave exp(i k z). */
  PetscCall(MatCreateVecs(A, &x, &b));
  PetscCall(VecGetArray(b, &values));
  for (PetscInt t = 0; t < n; t++)
    values[t] = -PetscExpComplex(PETSC_i * k * (corners[9 * t + 2] + corners[9 * t + 5] + corners[9 * t + 8]) / 3);
  PetscCall(VecRestoreArray(b, &values));
  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  PetscCall(KSPSetOperators(ksp, A, A));
  PetscCall(KSPSetErrorIfNotConverged(ksp, PETSC_TRUE));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, PCH2MG));
  PetscCall(KSPSetFromOptions(ksp));
  PetscCall(KSPSolve(ksp, b, x));
  PetscCall(KSPGetIterationNumber(ksp, &iterations));

  /* The last process asks for the wave on a half circle of radius 2. */
  m = end == N && n > 0 ? ANGLES : 0;
  for (PetscInt i = 0; i < m; i++) {
    points[i][0] = 2 * PetscSinReal(PETSC_PI * i / (ANGLES - 1));
    points[i][1] = 0;
    points[i][2] = 2 * PetscCosReal(PETSC_PI * i / (ANGLES - 1));
  }
  PetscCall(MatCreateH2Boundary(PETSC_COMM_WORLD, m, n, 1, 3, points[0], corners, MAT_H2_COMBINED_FIELD, k, &P));
  PetscCall(MatAssemblyBegin(P, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(P, MAT_FINAL_ASSEMBLY));
  PetscCall(MatCreateVecs(P, NULL, &u));
  PetscCall(MatMult(P, x, u));
  PetscCall(VecGetArray(u, &values));
  for (PetscInt i = 0; i < m; i++) values[i] -= Series(k, 2, points[i][2] / 2);
  PetscCall(VecRestoreArray(u, &values));
  PetscCall(VecNorm(u, NORM_INFINITY, &error));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "triangles: %" PetscInt_FMT "\niterations: %" PetscInt_FMT "\nlargest error: %.2g\n", N,
                        iterations, (double)error));

  PetscCall(PetscFree(corners));
  PetscCall(KSPDestroy(&ksp));
  PetscCall(VecDestroy(&u));
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&x));
  PetscCall(MatDestroy(&P));
  PetscCall(MatDestroy(&A));
  PetscCall(PetscFinalize());
  return 0;
}
