#include "matrices.hpp"

#include "common/first_process.hpp"
#include "geometry/blocks.hpp"
#include "geometry/charged_panel.hpp"

#include <bit>
#include <numbers>

namespace bem {
namespace {

// A Record as the numbers that MATH2 hands to the kernel: the point, and then its data.
using Numbers = std::array<double, sizeof(Record) / sizeof(double)>;
constexpr std::size_t data_width = std::tuple_size_v<Numbers> - 3;

// The rows or the columns, as the arrays that MATH2 takes.
struct Arrays {
  std::vector<PetscReal> centroids, data, reaches;

  void add(const Record &record)
  {
    const auto numbers = std::bit_cast<Numbers>(record);
    centroids.insert(centroids.end(), numbers.begin(), numbers.begin() + 3);
    data.insert(data.end(), numbers.begin() + 3, numbers.end());
    reaches.push_back(record.reach);
  }

  [[nodiscard]] PetscInt size() const { return static_cast<PetscInt>(reaches.size()); }
};

Record record_of(const Element &e, double near)
{
  return {e.panel.centroid(), e.panel, near * e.panel.radius()};
}

// The jump of the displacement: with the charge q and the flux F of all the others' field, it is mean(eps) q + (front - back) F / 4 pi.
Record free_charge_row(const Element &e, double near, double factor)
{
  const Media &media = e.material.media;
  Record row = record_of(e, near);
  row.direction = factor * (media.front - media.back) / (4 * std::numbers::pi) * e.panel.vector_area();
  row.own = factor * media.mean();
  return row;
}

Arrays arrays_of(std::span<const Element> elements, std::span<const double> near, double scale)
{
  Arrays arrays;
  for (std::size_t e = 0; e < elements.size(); ++e) arrays.add(record_of(elements[e], scale * near[e]));
  return arrays;
}

std::vector<Numbered> read_records(PetscInt count, const PetscInt numbers[], const PetscReal records[], PetscInt stride)
{
  std::vector<Numbered> read;
  read.reserve(count);
  for (std::ptrdiff_t k = 0; k < count; ++k) {
    Numbers record;
    std::copy_n(records + k * stride, record.size(), record.begin());
    read.push_back({std::bit_cast<Record>(record), static_cast<std::uint64_t>(numbers[k])});
  }
  return read;
}

PetscErrorCode kernel(PetscInt /* dim */, PetscInt stride, PetscInt m, PetscInt n, const PetscInt rows[], const PetscInt cols[],
                      const PetscReal targets[], const PetscReal sources[], PetscScalar block[], void *ctx)
{
  std::vector<double> entries(std::size_t{1} * m * n);
  fill_block(read_records(m, rows, targets, stride), read_records(n, cols, sources, stride), *static_cast<CostlyEntries *>(ctx), entries);
  std::ranges::copy(entries, block);
  return PETSC_SUCCESS;
}

PetscErrorCode destroy_context(void *ctx)
{
  delete static_cast<CostlyEntries *>(ctx);
  return PETSC_SUCCESS;
}

PetscErrorCode create_unassembled(const Arrays &targets, const Arrays &sources, Mat *A)
{
  PetscFunctionBeginUser;
  PetscCall(MatCreate(PETSC_COMM_WORLD, A));
  PetscCall(MatSetSizes(*A, targets.size(), sources.size(), PETSC_DETERMINE, PETSC_DETERMINE));
  PetscCall(MatSetType(*A, MATH2));
  PetscCall(MatH2SetPoints(*A, 3, targets.centroids.data(), sources.centroids.data()));
  PetscCall(MatH2SetRadii(*A, targets.reaches.data(), sources.reaches.data()));
  PetscCall(MatH2SetDataKernel(*A, data_width, targets.data.data(), sources.data.data(), kernel, new CostlyEntries));
  PetscCall(MatH2SetContextDestroy(*A, destroy_context));
  PetscCall(MatH2SetKernelThreadSafe(*A, PETSC_TRUE));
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

PetscErrorCode create_for_one_product(const Arrays &targets, const Arrays &sources, const char *prefix, double tolerance, Mat *A)
{
  PetscFunctionBeginUser;
  PetscCall(create_unassembled(targets, sources, A));
  PetscCall(MatSetOptionsPrefix(*A, prefix));
  PetscCall(MatH2SetStorage(*A, MAT_H2_STORAGE_ON_THE_FLY));
  PetscCall(assemble(*A, tolerance));
  PetscFunctionReturn(PETSC_SUCCESS);
}

} // namespace

PetscErrorCode create_galerkin_matrix(std::span<const Element> elements, std::span<const double> near, double tolerance, Mat *A)
{
  Arrays rows;
  std::size_t interfaces = 0;
  for (std::size_t k = 0; k < elements.size(); ++k) {
    const Element &e = elements[k];
    if (!e.material.is_interface()) {
      rows.add(record_of(e, near[k]));
      continue;
    }
    // Scaled so that the diagonal is that of a conductor.
    rows.add(free_charge_row(e, near[k], ChargedPanel(e.panel).potential(e.panel.centroid()) / e.material.media.mean()));
    ++interfaces;
  }

  PetscFunctionBeginUser;
  PetscCall(create_unassembled(rows, arrays_of(elements, near, 1), A));
  if (driver::total(interfaces) == 0) PetscCall(MatSetOption(*A, MAT_SPD, PETSC_TRUE));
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
  PetscCall(MatH2SetVariance(*A, 4 * std::numbers::pi));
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
  Arrays targets;
  for (std::size_t p = 0; p < points.size(); ++p)
    targets.add({points[p], Panel(points[p]), 0, directions.empty() ? Point{} : directions[p]});
  // With no radius on the point's side, the panel's counts twice.
  return create_for_one_product(targets, arrays_of(elements, near, 2), prefix, tolerance, A);
}

PetscErrorCode create_free_charge_matrix(std::span<const std::size_t> rows, std::span<const Element> elements, std::span<const double> near,
                                         double tolerance, Mat *A)
{
  Arrays targets;
  for (const std::size_t e : rows) targets.add(free_charge_row(elements[e], near[e], 1));
  return create_for_one_product(targets, arrays_of(elements, near, 1), "flux_", tolerance, A);
}

} // namespace bem
