// GMRES with PCH2MG on three nonsymmetric boundary integral equations on the wavy torus, collocated at centroids.
// Each has the field of a point source as its boundary value, so the layer must reproduce that field on the other side.
// `-triangles 50000` runs them at full size.
#include "capacitance/geometry/proximity.hpp"
#include "capacitance/torus.hpp"

#include <gtest/gtest.h>
#include <petsch2.h>

#include <numbers>

namespace {

using bem::Point;

constexpr double four_pi = 4 * std::numbers::pi;
constexpr Point in_the_tube{3, 0, 0}, outside{7, 1, 3};

struct Panel {
  Point centroid, vector_area;
  double area, self_potential;
};

// A layer is the field at x of a unit density on a panel, the limit of that field at the panel's centroid, and a point source.
struct SingleLayer {
  static PetscScalar source(double r) { return 1 / (four_pi * r); }
  static PetscScalar field(Point x, const Panel &p) { return p.area * source(norm(x - p.centroid)); }
  static PetscScalar self(const Panel &p) { return p.area * p.self_potential / four_pi; }
};

struct DoubleLayer {
  static PetscScalar source(double r) { return SingleLayer::source(r); }
  static PetscScalar field(Point x, const Panel &p)
  {
    const double r = norm(p.centroid - x);
    return dot(p.vector_area, p.centroid - x) / (four_pi * r * r * r);
  }
  static PetscScalar self(const Panel & /* panel */) { return 0.5; } // the jump, from inside
};

#if defined(PETSC_USE_COMPLEX)
struct HelmholtzLayer {
  static constexpr double wavenumber = 1.5; // the torus is two wavelengths across
  static PetscScalar source(double r) { return std::polar(1 / (four_pi * r), wavenumber * r); }
  static PetscScalar field(Point x, const Panel &p) { return p.area * source(norm(x - p.centroid)); }
  static PetscScalar self(const Panel &p) { return p.area / four_pi * PetscScalar(p.self_potential, wavenumber); }
};
#endif

template <class Layer>
PetscScalar entry(const std::vector<Panel> &panels, PetscInt row, PetscInt col)
{
  return row == col ? Layer::self(panels[col]) : Layer::field(panels[row].centroid, panels[col]);
}

template <class Layer>
PetscErrorCode fill_block(PetscInt /* dim */, PetscInt m, PetscInt n, const PetscInt rows[], const PetscInt cols[], PetscScalar block[],
                          void *ctx)
{
  for (PetscInt j = 0; j < n; ++j)
    for (PetscInt i = 0; i < m; ++i) *block++ = entry<Layer>(*static_cast<std::vector<Panel> *>(ctx), rows[i], cols[j]);
  return 0;
}

struct Solution {
  std::vector<PetscScalar> density; // whole, on every process
  PetscInt iterations = 0;
  KSPConvergedReason reason = KSP_CONVERGED_ITERATING;
};

PetscErrorCode solve(std::vector<Panel> &panels, MatH2KernelFn *kernel, const std::vector<PetscScalar> &values, Solution &solution)
{
  PetscInt size = static_cast<PetscInt>(panels.size()), local = PETSC_DECIDE, end = 0;
  std::vector<PetscReal> points;
  Mat A = nullptr;
  Vec b = nullptr, x = nullptr;
  KSP ksp = nullptr;
  PC pc = nullptr;

  PetscFunctionBeginUser;
  PetscCall(PetscSplitOwnership(PETSC_COMM_WORLD, &local, &size));
  PetscCallMPI(MPI_Scan(&local, &end, 1, MPIU_INT, MPI_SUM, PETSC_COMM_WORLD));
  const PetscInt begin = end - local;
  for (PetscInt t = begin; t < end; ++t) points.insert(points.end(), {panels[t].centroid.x, panels[t].centroid.y, panels[t].centroid.z});
  PetscCall(MatCreateH2FromKernel(PETSC_COMM_WORLD, local, local, size, size, 3, points.data(), points.data(), kernel, &panels, &A));
  PetscCall(MatSetFromOptions(A));
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));

  solution.density.assign(size, 0);
  PetscCall(VecCreateMPIWithArray(PETSC_COMM_WORLD, 1, local, size, values.data() + begin, &b));
  PetscCall(VecCreateMPIWithArray(PETSC_COMM_WORLD, 1, local, size, solution.density.data() + begin, &x));
  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  PetscCall(KSPSetOperators(ksp, A, A));
  PetscCall(KSPSetType(ksp, KSPGMRES));
  PetscCall(KSPSetPCSide(ksp, PC_RIGHT));
  PetscCall(KSPSetTolerances(ksp, 1e-9, PETSC_DEFAULT, PETSC_DEFAULT, 300));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, PCH2MG));
  PetscCall(KSPSetFromOptions(ksp));
  PetscCall(KSPSolve(ksp, b, x));
  PetscCall(KSPGetIterationNumber(ksp, &solution.iterations));
  PetscCall(KSPGetConvergedReason(ksp, &solution.reason));
  PetscCall(KSPDestroy(&ksp));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&b));
  PetscCall(MatDestroy(&A));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, solution.density.data(), static_cast<int>(size), MPIU_SCALAR, MPIU_SUM, PETSC_COMM_WORLD));
  PetscFunctionReturn(0);
}

// By direct sums, on about 200 rows.
template <class Layer>
double true_residual(const std::vector<Panel> &panels, const std::vector<PetscScalar> &values, const std::vector<PetscScalar> &density)
{
  const auto size = static_cast<PetscInt>(panels.size());
  double squared_residual = 0, squared_values = 0;
  for (PetscInt row = 0; row < size; row += (size / 200) | 1) {
    PetscScalar residual = values[row];
    for (PetscInt col = 0; col < size; ++col) residual -= entry<Layer>(panels, row, col) * density[col];
    squared_residual += std::norm(residual);
    squared_values += std::norm(values[row]);
  }
  return std::sqrt(squared_residual / squared_values);
}

template <class Layer>
void expect_field_of_source(Point source, Point probe)
{
  PetscInt triangles = 2400;
  ASSERT_EQ(PetscOptionsGetInt(nullptr, nullptr, "-triangles", &triangles, nullptr), 0);
  std::vector<Panel> panels;
  std::vector<PetscScalar> values;
  for (const bem::Triangle &t : bem::wavy_torus(triangles)) {
    panels.push_back({t.centroid(), t.vector_area(), t.area(), bem::centre_potential(t)});
    values.push_back(Layer::source(norm(t.centroid() - source)));
  }
  Solution solution;
  ASSERT_EQ(solve(panels, fill_block<Layer>, values, solution), 0);

  PetscScalar field = 0;
  for (std::size_t t = 0; t < panels.size(); ++t) field += Layer::field(probe, panels[t]) * solution.density[t];
  const double field_error = std::abs(field / Layer::source(norm(probe - source)) - 1.0);
  const double residual = true_residual<Layer>(panels, values, solution.density);
  ASSERT_EQ(PetscPrintf(PETSC_COMM_WORLD, "%zu unknowns, %" PetscInt_FMT " iterations, true residual %.1e, error of the field %.1e\n",
                        panels.size(), solution.iterations, residual, field_error),
            0);
  EXPECT_GT(solution.reason, 0);
  EXPECT_LE(solution.iterations, 8);
  EXPECT_LT(residual, 2e-8);                                                 // ten times the sum of the two tolerances
  EXPECT_LT(field_error, 2 / std::sqrt(static_cast<double>(panels.size()))); // the centroid rule is of first order
}

TEST(Nonsymmetric, SingleLayerWithItsWeights)
{
  expect_field_of_source<SingleLayer>(in_the_tube, outside);
}

TEST(Nonsymmetric, DoubleLayerOfTheSecondKind)
{
  expect_field_of_source<DoubleLayer>(outside, in_the_tube);
}

#if defined(PETSC_USE_COMPLEX)
TEST(Nonsymmetric, HelmholtzAtLowFrequency)
{
  expect_field_of_source<HelmholtzLayer>(in_the_tube, outside);
}
#endif

} // namespace
