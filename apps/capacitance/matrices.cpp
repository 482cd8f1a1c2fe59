#include "matrices.hpp"

#include "common/first_process.hpp"
#include "geometry/proximity.hpp"

#include <petsch2_bem.h>

#include <numbers>

namespace bem {
namespace {

constexpr double four_pi = 4 * std::numbers::pi;

// Panels, whose blocks take about 2 GB. The library would fill half of the memory, but the estimate's matrix is still to come.
constexpr std::size_t most_stored = 200'000;

std::vector<PetscReal> coordinates_of(std::span<const Point> points)
{
  std::vector<PetscReal> coordinates;
  coordinates.reserve(3 * points.size());
  for (const Point p : points) coordinates.insert(coordinates.end(), {p.x, p.y, p.z});
  return coordinates;
}

std::vector<PetscReal> corners_of(std::span<const Element> elements)
{
  std::vector<Point> corners;
  for (const Element &e : elements) corners.insert(corners.end(), e.panel.corners.begin(), e.panel.corners.end());
  return coordinates_of(corners);
}

// The single layer of the elements, whose targets have so many corners each.
PetscErrorCode create_unassembled(PetscInt corners, std::span<const PetscReal> targets, std::span<const Element> elements, Mat *A)
{
  PetscFunctionBeginUser;
  PetscCall(MatCreateH2Boundary(PETSC_COMM_WORLD, static_cast<PetscInt>(targets.size() / 3 / corners),
                                static_cast<PetscInt>(elements.size()), corners, 4, targets.data(), corners_of(elements).data(),
                                MAT_H2_SINGLE_LAYER, 0, A));
  PetscCall(MatH2SetVariance(*A, four_pi));
  PetscFunctionReturn(PETSC_SUCCESS);
}

// Makes row i give factors[i] times the free charge of its element, unless that factor is 0. The free density is the jump of the
// displacement: mean(eps) sigma - (front - back) dV/dn / (4 pi).
PetscErrorCode ask_for_free_charges(Mat A, std::span<const Element> targets, std::span<const double> factors)
{
  std::vector<Point> directions;
  std::vector<PetscReal> identities;
  for (std::size_t i = 0; i < targets.size(); ++i) {
    const Media &media = targets[i].material.media;
    directions.push_back(factors[i] * (media.back - media.front) / four_pi * targets[i].panel.vector_area());
    identities.push_back(factors[i] * media.mean() / four_pi * targets[i].panel.area());
  }

  PetscFunctionBeginUser;
  PetscCall(MatH2BoundarySetDirections(A, coordinates_of(directions).data()));
  PetscCall(MatH2BoundarySetIdentity(A, 0, identities.data()));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode assemble(Mat A, double tolerance)
{
  PetscFunctionBeginUser;
  PetscCall(MatH2SetTolerance(A, tolerance));
  PetscCall(MatSetFromOptions(A));
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode assemble_for_one_product(Mat A, const char *prefix, double tolerance)
{
  PetscFunctionBeginUser;
  PetscCall(MatSetOptionsPrefix(A, prefix));
  PetscCall(MatH2SetStorage(A, MAT_H2_STORAGE_ON_THE_FLY));
  PetscCall(assemble(A, tolerance));
  PetscFunctionReturn(PETSC_SUCCESS);
}

} // namespace

PetscErrorCode create_galerkin_matrix(std::span<const Element> elements, std::span<const double> near, double tolerance, PetscInt leaf_size,
                                      Mat *A)
{
  std::vector<double> factors; // which give an interface the diagonal of a conductor
  std::size_t interfaces = 0;
  for (const Element &e : elements) {
    factors.push_back(e.material.is_interface() ? centre_potential(e.panel) / e.material.media.mean() : 0);
    interfaces += e.material.is_interface() ? 1 : 0;
  }

  PetscFunctionBeginUser;
  PetscCall(create_unassembled(4, corners_of(elements), elements, A));
  PetscCall(MatH2BoundarySetNearField(*A, 1, near.data(), near.data()));
  PetscCall(MatH2SetLeafSize(*A, leaf_size));
  if (driver::total(elements.size()) > most_stored) PetscCall(MatH2SetStorage(*A, MAT_H2_STORAGE_ON_THE_FLY));
  if (driver::total(interfaces) > 0) PetscCall(ask_for_free_charges(*A, elements, factors));
  PetscCall(assemble(*A, tolerance));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode create_centroid_matrix(std::span<const Element> elements, Diagonal diagonal, double tolerance, Mat *A)
{
  const auto n = static_cast<PetscInt>(elements.size());
  std::vector<PetscReal> points;
  std::vector<PetscScalar> entries;
  for (const Element &e : elements) {
    const Triangle t = e.panel.triangles()[0];
    points.insert(points.end(), {t.centroid().x, t.centroid().y, t.centroid().z});
    entries.emplace_back(centroid_rule_diagonal(t, diagonal));
  }
  Vec d = nullptr;

  PetscFunctionBeginUser;
  PetscCall(
      MatCreateH2(PETSC_COMM_WORLD, n, n, PETSC_DETERMINE, PETSC_DETERMINE, 3, points.data(), points.data(), MAT_H2_LAPLACE_3D, 1, A));
  PetscCall(MatH2SetVariance(*A, four_pi));
  PetscCall(VecCreateMPIWithArray(PETSC_COMM_WORLD, 1, n, PETSC_DETERMINE, entries.data(), &d));
  PetscCall(MatH2SetNugget(*A, 0, d));
  PetscCall(VecDestroy(&d));
  PetscCall(MatSetOption(*A, MAT_SPD, PETSC_TRUE));
  PetscCall(assemble(*A, tolerance));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode create_probe_matrix(std::span<const Point> points, std::span<const Point> directions, std::span<const Element> elements,
                                   std::span<const double> near, const char *prefix, double tolerance, Mat *A)
{
  std::vector<PetscReal> downhill = coordinates_of(directions);
  for (PetscReal &x : downhill) x = -x;

  PetscFunctionBeginUser;
  PetscCall(create_unassembled(1, coordinates_of(points), elements, A));
  PetscCall(MatH2BoundarySetNearField(*A, 1, nullptr, near.data()));
  if (driver::total(directions.size()) > 0) PetscCall(MatH2BoundarySetDirections(*A, downhill.data()));
  PetscCall(assemble_for_one_product(*A, prefix, tolerance));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode create_free_charge_matrix(std::span<const std::size_t> rows, std::span<const Element> elements, std::span<const double> near,
                                         double tolerance, Mat *A)
{
  std::vector<Element> targets;
  std::vector<double> near_targets;
  for (const std::size_t e : rows) {
    targets.push_back(elements[e]);
    near_targets.push_back(near[e]);
  }

  PetscFunctionBeginUser;
  PetscCall(create_unassembled(4, corners_of(targets), elements, A));
  PetscCall(MatH2BoundarySetNearField(*A, 1, near_targets.data(), near.data()));
  PetscCall(ask_for_free_charges(*A, targets, std::vector(rows.size(), 1.0)));
  PetscCall(assemble_for_one_product(*A, "flux_", tolerance));
  PetscFunctionReturn(PETSC_SUCCESS);
}

} // namespace bem
