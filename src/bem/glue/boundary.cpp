// The public functions of boundary operators.
#include "bem/layer_kernel.hpp"
#include "bem/surface.hpp"
#include "mat/glue/state.hpp"

#include <petsch2_bem.h>

using namespace h2;
using namespace h2::bem;

const char *const MatH2LayerTypes[] = {"single_layer", "double_layer", "adjoint_double_layer", "combined_field", "MatH2LayerType",
                                       "MAT_H2_",      nullptr};

namespace {

constexpr Real usual_near_factor = 2; // FarRule then errs by about 3e-4 of the largest entries that it gives

// A copy of what defines the matrix, which a setter can change and check before the matrix takes it.
struct Boundary {
  Layer layer;
  Points targets, sources;
};

template <class Predicate>
bool any_record(const Comm &comm, const Points &points, Predicate &&predicate)
{
  bool found = false;
  for (Index i = 0; i < points.size() && !found; ++i) found = predicate(record_of(points, i));
  return !comm.all(!found);
}

bool are_points(const Comm &comm, const Points &targets)
{
  return any_record(comm, targets, [](const Record &record) { return record.panel.is_point(); });
}

// With no radius on a point's side, the panel's counts twice.
void set_near_field(const Comm &comm, Boundary &boundary, Real factor, const Real *of_targets, const Real *of_sources)
{
  set_reaches(boundary.targets, factor, of_targets);
  set_reaches(boundary.sources, are_points(comm, boundary.targets) ? 2 * factor : factor, of_sources);
}

// Columns ignore what only rows need. Where they take it over, the two sides have one tree.
void install(Mat A, Boundary &&boundary)
{
  const Comm comm(comm_of(A));
  auto &[layer, targets, sources] = boundary;
  for (Index i = 0; i < sources.size() && state_of(A).problem.one_set; ++i) {
    record_to_change(sources, i).direction = record_of(targets, i).direction;
    record_to_change(sources, i).own = record_of(targets, i).own;
  }
  const bool has_derivatives = any_record(comm, targets, [](const Record &record) { return record.is_derivative(); });
  const bool is_symmetric = comm.all(targets.records == sources.records) && !layer.has_dipoles && !has_derivatives;
  const bool has_negative_own = any_record(comm, targets, [](const Record &record) { return record.own < 0; });
  Problem &problem = problem_to_change(A);
  problem.format = record_format;
  problem.targets = std::move(targets);
  problem.sources = std::move(sources);
  set_kernel(A, std::make_shared<LayerKernel>(layer, is_symmetric, has_negative_own));
}

template <class Change>
PetscErrorCode change_boundary(Mat A, Change &&change, const char *function = __builtin_FUNCTION())
{
  const auto work = [&](const H2State &state) {
    const auto *kernel = dynamic_cast<const LayerKernel *>(state.kernel.get());
    if (kernel == nullptr) throw Error(Fault::wrong_state, "This needs a matrix from MatCreateH2Boundary()");
    Boundary boundary{kernel->layer, state.given_problem().targets, state.given_problem().sources};
    change(Comm(comm_of(A)), boundary);
    install(A, std::move(boundary));
  };
  return set_in(A, work, function);
}

// Kress's choice, which keeps low frequencies well conditioned too.
Scalar usual_coupling(const Comm &comm, const Points &sources, Real wavenumber)
{
  Bounds bounds(3);
  for (Index i = 0; i < sources.size(); ++i)
    for (const Point corner : record_of(sources, i).panel.corners) bounds.include(std::array{corner.x, corner.y, corner.z}.data());
  comm.min_each(bounds.limits());
  const Real size = bounds.empty() ? 1 : std::max(wavenumber, 2 / bounds.diameter());
  return wavenumber > 0 ? -size * std::sqrt(Scalar(-1)) : size;
}

void check_arguments(const Comm &comm, Index m, Index n, Index target_corners, Index source_corners, MatH2LayerType type, Real wavenumber)
{
  comm.require_same(target_corners, "number of corners of a target");
  comm.require_same(source_corners, "number of corners of a source");
  comm.require_same(static_cast<int>(type), "layer");
  comm.require_same(wavenumber, "wavenumber");
  require(comm.all(m >= 0 && n >= 0), Fault::wrong_size,
          "Give the numbers of targets and of sources on every process, and not PETSC_DECIDE");
  require(source_corners == 3 || source_corners == 4, Fault::out_of_range, "A source has 3 or 4 corners, not ", source_corners);
  require(target_corners == 1 || target_corners == 3 || target_corners == 4, Fault::out_of_range, "A target has 1, 3 or 4 corners, not ",
          target_corners);
  require(static_cast<unsigned>(type) <= MAT_H2_COMBINED_FIELD, Fault::out_of_range, "There is no layer number ", static_cast<int>(type));
  require(std::isfinite(wavenumber) && wavenumber >= 0, Fault::out_of_range, "The wavenumber must be finite and at least 0, but is ",
          wavenumber);
  require(is_complex || wavenumber == 0, Fault::unsupported, "A wavenumber needs a PETSc with complex scalars");
  require(type != MAT_H2_ADJOINT_DOUBLE_LAYER || target_corners > 1, Fault::wrong_argument,
          "The adjoint double layer needs panels as targets. At points, take the single layer's derivative along directions of your own");
}

std::vector<Real> centroids_of(const Points &points)
{
  return splice(points, {3, points.stride - 3}, nullptr, {}, 0).records;
}

void require_direction(const Layer &layer, const Record &target, Index number)
{
  require(is_in_range(target.direction), Fault::not_finite, "In the direction of target ", number, ", ", out_of_range);
  if (!target.is_derivative() || target.panel.is_point()) return;
  require(!layer.has_dipoles, Fault::unsupported,
          "The derivative of a double layer has no finite mean over a panel. Evaluate it at points");
  require(norm(cross(target.direction, unit(target.panel.vector_area()))) <= (single_rounding + target.tilt) * norm(target.direction),
          Fault::wrong_argument, "The direction of target ", number, " is not normal to its panel. Evaluate other derivatives at points");
}

} // namespace

PetscErrorCode MatCreateH2Boundary(MPI_Comm comm, PetscInt m, PetscInt n, PetscInt target_corners, PetscInt source_corners,
                                   const PetscReal targets[], const PetscReal sources[], MatH2LayerType type, PetscReal wavenumber, Mat *A)
{
  return guarded([&] {
    require(A != nullptr, Fault::wrong_argument, "The pointer for the new matrix is NULL");
    *A = nullptr;
    check(PetscH2InitializePackage());
    Owned<Mat> matrix;
    check(MatCreate(comm, matrix.out()));
    const Comm all(comm_of<Mat>(matrix));
    check_arguments(all, m, n, target_corners, source_corners, type, wavenumber);
    const Range rows{all.offsets(m)[all.mpi_rank()], m}, cols{all.offsets(n)[all.mpi_rank()], n};
    Boundary boundary{
        {wavenumber, type == MAT_H2_DOUBLE_LAYER ? 0.0 : 1.0, type == MAT_H2_DOUBLE_LAYER || type == MAT_H2_COMBINED_FIELD}, {}, {}};
    all.together([&] {
      boundary.sources = make_records("Source", cols, source_corners, sources, wavenumber);
      boundary.targets = make_records("Target", rows, target_corners, targets, wavenumber);
    });
    if (boundary.layer.has_dipoles) require_distinct_and_oriented(all, "Source", boundary.sources);
    if (type == MAT_H2_COMBINED_FIELD) boundary.layer.single = usual_coupling(all, boundary.sources, wavenumber);
    if (type == MAT_H2_ADJOINT_DOUBLE_LAYER) {
      require_distinct_and_oriented(all, "Target", boundary.targets);
      for (Index i = 0; i < m; ++i)
        record_to_change(boundary.targets, i).direction = unit(record_of(boundary.targets, i).panel.vector_area());
    }
    set_near_field(all, boundary, usual_near_factor, nullptr, nullptr);
    check(MatSetSizes(matrix, m, n, PETSC_DETERMINE, PETSC_DETERMINE));
    check(MatSetType(matrix, MATH2));
    check(MatH2SetPoints(matrix, 3, centroids_of(boundary.targets).data(), centroids_of(boundary.sources).data()));
    install(matrix, std::move(boundary));
    *A = matrix.release();
  });
}

PetscErrorCode MatH2BoundarySetDirections(Mat A, const PetscReal directions[])
{
  return change_boundary(A, [&](const Comm &comm, Boundary &boundary) {
    comm.together([&] {
      for (Index i = 0; i < boundary.targets.size(); ++i) {
        Record &target = record_to_change(boundary.targets, i);
        target.direction = directions != nullptr ? Point{directions[3 * i], directions[3 * i + 1], directions[3 * i + 2]} : Point{};
        require_direction(boundary.layer, target, boundary.targets.ids[i]);
      }
    });
  });
}

PetscErrorCode MatH2BoundarySetIdentity(Mat A, PetscReal c, const PetscReal d[])
{
  return change_boundary(A, [&](const Comm &comm, Boundary &boundary) {
    comm.require_same(c, "multiple of the identity");
    require(!are_points(comm, boundary.targets), Fault::wrong_argument, "The identity needs panels as targets, and not points");
    comm.together([&] {
      for (Index i = 0; i < boundary.targets.size(); ++i) {
        Record &target = record_to_change(boundary.targets, i);
        target.own = (c + (d != nullptr ? d[i] : 0)) / target.panel.area();
        require(std::isfinite(target.own), Fault::not_finite, "The multiple of the identity in row ", boundary.targets.ids[i],
                " is not finite");
      }
    });
  });
}

PetscErrorCode MatH2BoundarySetCoupling(Mat A, PetscScalar coupling)
{
  return change_boundary(A, [&](const Comm &comm, Boundary &boundary) {
    comm.require_same(coupling, "coupling");
    require(is_finite(coupling), Fault::not_finite, "The coupling must be finite, but is ", coupling);
    require(boundary.layer.has_dipoles, Fault::wrong_state, "Only a combined field or a double layer takes a coupling");
    boundary.layer.single = coupling;
  });
}

PetscErrorCode MatH2BoundarySetNearField(Mat A, PetscReal factor, const PetscReal target_factors[], const PetscReal source_factors[])
{
  return change_boundary(A, [&](const Comm &comm, Boundary &boundary) {
    comm.require_same(factor, "factor of the near field");
    const auto are_allowed = [&](const Real *own, Index count) {
      const auto is_allowed = [&](Real times) { return factor * times >= 1 && factor * times <= 1e12; };
      return own != nullptr ? std::all_of(own, own + count, is_allowed) : is_allowed(1);
    };
    require(comm.all((boundary.targets.size() == 0 || are_allowed(target_factors, boundary.targets.size())) &&
                     (boundary.sources.size() == 0 || are_allowed(source_factors, boundary.sources.size()))),
            Fault::out_of_range, "The factor of the near field must lie between 1 and 1e12 for every panel");
    set_near_field(comm, boundary, factor, target_factors, source_factors);
  });
}
