#include "solution.hpp"

#include "common/first_process.hpp"
#include "gaps.hpp"
#include "matrices.hpp"

namespace bem {
namespace {

using driver::Owned;

// Of the matrix and of the residual, where the mesh is kept.
constexpr double full_tolerance = 1e-9;

// Weak couplings are wanted to a hundredth of the accuracy, and the solver's errors should be lost in that.
constexpr double tolerance_per_accuracy = 2e-4;

// Under -keep_mesh they may take up the accuracy. The residual's share is second order in it, or nearly.
constexpr double looser_if_quick = 50, looser_for_residual = 10;

// A solve to a few digits takes five or ten products, which do not repay large leaves or the cycle's usual local problems.
constexpr PetscInt quick_leaf_size = 48, quick_neighbors = 10;

// An estimate needs the residuals to one digit only.
constexpr double looser_for_estimate = 10;

// In a medium of high permittivity, charges cancel to that fraction, and their errors grow by as much. The tolerances have this to spare.
constexpr double harmless_contrast = 10;

// The matrix's error is relative to its largest parts, but the energy across a gap is smaller by gap / size.
double matrix_tolerance(double accuracy, std::span<const Element> elements, std::span<const double> gaps)
{
  constexpr double harmless_ratio = 100; // of size to gap, which tolerance_per_accuracy has to spare
  constexpr double least_tolerance = 1e-12;
  if (accuracy == 0 || elements.empty()) return full_tolerance;
  double size = 0;
  for (const Element &e : elements) size = std::max(size, norm(e.panel[0] - elements[0].panel[0]) + e.panel.radius());
  const double thinness = std::min(1.0, harmless_ratio * std::ranges::min(gaps) / size);
  return std::max(tolerance_per_accuracy * accuracy * thinness, least_tolerance);
}

bool is_given(const char *option)
{
  PetscBool given = PETSC_FALSE;
  check(PetscOptionsHasName(nullptr, nullptr, option, &given));
  return given != PETSC_FALSE;
}

// The drivers' solver, but with a method that advances all columns together.
Owned<KSP> create_block_solver(Mat A, double accuracy, bool is_quick)
{
  PetscBool known = PETSC_FALSE;
  PetscBool spd = PETSC_FALSE;
  check(MatIsSPDKnown(A, &known, &spd));
  if (!is_given("-ksp_type")) check(PetscOptionsSetValue(nullptr, "-ksp_type", known && spd ? KSPH2CG : KSPH2GMRES));
  Owned<KSP> ksp;
  check(driver::create_solver(A, ksp.out()));
  if (accuracy > 0 && !is_given("-ksp_rtol"))
    check(KSPSetTolerances(ksp, (is_quick && spd ? looser_for_residual : 1) * tolerance_per_accuracy * accuracy, PETSC_DEFAULT,
                           PETSC_DEFAULT, PETSC_DEFAULT));
  PC pc = nullptr;
  check(KSPGetPC(ksp, &pc));
  if (accuracy > 0 && (spd || is_quick) && !is_given("-pc_h2mg_neighbors")) check(PCH2MGSetNeighbors(pc, quick_neighbors));
  check(KSPSetUp(ksp));
  return ksp;
}

// From each process's columns to the first one's rows.
std::vector<double> gather_rows(const std::vector<PetscScalar> &columns, std::size_t width)
{
  const std::size_t height = columns.size() / width;
  std::vector<double> rows(columns.size());
  for (std::size_t k = 0; k < width; ++k)
    for (std::size_t i = 0; i < height; ++i) rows[i * width + k] = PetscRealPart(columns[k * height + i]);
  return driver::gather(rows);
}

} // namespace

Solution::Solution(const Settings &settings, std::span<const Element> elements, std::size_t conductors, Seconds &seconds)
    : elements_(driver::scatter(std::vector(elements.begin(), elements.end()))), conductors_(conductors),
      cases_(conductors + (settings.source ? 1 : 0)), b_(elements_.size() * cases_), q_(b_.size())
{
  driver::Stopwatch stopwatch;
  const std::vector<double> gaps = find_gaps(elements);
  const double contrast = std::max(driver::broadcast(contrast_of(elements)) / harmless_contrast, 1.0);
  near_ =
      driver::scatter(near_factors(elements, gaps, settings.near * std::pow(contrast, 0.25))); // the far rule's errors add up as near^-4
  const double accuracy = settings.accuracy / contrast * (settings.is_quick() ? looser_if_quick : 1);
  tolerance_ = driver::broadcast(matrix_tolerance(accuracy, elements, gaps));
  if (settings.source) source_ = settings.source->position;

  const std::size_t n = elements_.size();
  for (std::size_t e = 0; e < n; ++e)
    if (!elements_[e].material.is_interface()) b_[elements_[e].material.conductor * n + e] = 1;
  if (source_) oppose_source(*source_, settings.rule);

  if (settings.rule == Rule::galerkin)
    check(create_galerkin_matrix(elements_, near_, tolerance_, settings.is_quick() ? quick_leaf_size : PETSC_DECIDE, A_.out()));
  else check(create_centroid_matrix(elements_, settings.diagonal, tolerance_, A_.out()));
  seconds.build += stopwatch.lap();
  ksp_ = create_block_solver(A_, accuracy, settings.is_quick());
  seconds.setup += stopwatch.lap();

  check(KSPMatSolve(ksp_, columns_of(b_, conductors_), columns_of(q_, conductors_)));
  check(driver::check_converged(ksp_, &converged_));
  seconds.solve += stopwatch.lap();
  if (converged_ && source_) {
    check(KSPSolve(ksp_, column_of(b_, conductors_), column_of(q_, conductors_)));
    check(driver::check_converged(ksp_, &converged_));
    seconds.source += stopwatch.lap();
  }
  if (!converged_) return;
  find_free_charges();
  add_up_response();
}

// The mean potential of a source on a panel is the panel's own at the source.
void Solution::oppose_source(Point source, Rule rule)
{
  constexpr double everywhere = 1e6; // radii, within which the closed form is taken
  const std::size_t n = elements_.size();
  if (rule == Rule::centroid) {
    for (std::size_t e = 0; e < n; ++e) b_[conductors_ * n + e] = -1 / norm(elements_[e].panel.centroid() - source);
    return;
  }
  Owned<Mat> P;
  Owned<Vec> charge;
  check(create_probe_matrix(driver::scatter(std::vector{source}), {}, elements_, std::vector(n, everywhere), "source_", full_tolerance,
                            P.out()));
  check(MatCreateVecs(P, nullptr, charge.out()));
  check(VecSet(charge, -1));
  check(MatMultTranspose(P, charge, column_of(b_, conductors_)));
}

// These two borrow the values.
Owned<Mat> Solution::columns_of(const std::vector<PetscScalar> &values, std::size_t count) const
{
  const auto height = static_cast<PetscInt>(values.size() / cases_);
  Owned<Mat> columns;
  check(MatCreateDense(PETSC_COMM_WORLD, height, PETSC_DECIDE, PETSC_DETERMINE, static_cast<PetscInt>(count),
                       const_cast<PetscScalar *>(values.data()), columns.out()));
  return columns;
}

Owned<Vec> Solution::column_of(const std::vector<PetscScalar> &values, std::size_t column) const
{
  const auto height = static_cast<PetscInt>(values.size() / cases_);
  Owned<Vec> vector;
  check(VecCreateMPIWithArray(PETSC_COMM_WORLD, 1, height, PETSC_DETERMINE, values.data() + column * height, vector.out()));
  return vector;
}

void Solution::find_free_charges()
{
  const std::size_t n = elements_.size();
  charges_ = q_;
  std::vector<std::size_t> between_media;
  for (std::size_t e = 0; e < n; ++e) {
    const Material &material = elements_[e].material;
    if (material.is_interface()) continue;
    if (!material.media.is_uniform()) between_media.push_back(e);
    for (std::size_t k = 0; k < cases_; ++k) charges_[k * n + e] *= material.media.front;
  }
  if (driver::total(between_media.size()) == 0) return;

  Owned<Mat> F;
  check(create_free_charge_matrix(between_media, elements_, near_, tolerance_, F.out()));
  const std::vector<PetscScalar> free = product_with(F);
  for (std::size_t k = 0; k < cases_; ++k)
    for (std::size_t i = 0; i < between_media.size(); ++i) charges_[k * n + between_media[i]] = free[k * between_media.size() + i];
}

void Solution::add_up_response()
{
  const std::size_t n = elements_.size();
  SquareMatrix sums(cases_);
  for (std::size_t k = 0; k < cases_; ++k)
    for (std::size_t e = 0; e < n; ++e)
      if (!elements_[e].material.is_interface()) sums(elements_[e].material.conductor, k) += PetscRealPart(charges_[k * n + e]);
  for (std::size_t e = conductors_ * n; e < q_.size(); ++e) sums.entries.back() -= PetscRealPart(b_[e] * charges_[e]);
  driver::add_up(sums.entries);

  response_.capacitance = SquareMatrix(conductors_);
  for (std::size_t i = 0; i < conductors_; ++i) {
    for (std::size_t j = 0; j < conductors_; ++j) response_.capacitance(i, j) = (sums(i, j) + sums(j, i)) / 2;
    if (source_) response_.induced.push_back(sums(i, conductors_));
  }
  if (source_) response_.reaction = sums.entries.back();
}

void Solution::report() const
{
  std::size_t reported = conductors_;
  if (!source_) {
    const Owned<Mat> B = columns_of(b_, conductors_);
    Owned<Mat> R;
    std::vector<PetscReal> residuals(conductors_);
    std::vector<PetscReal> sizes(conductors_);
    check(MatMatMult(A_, columns_of(q_, conductors_), MAT_INITIAL_MATRIX, PETSC_DEFAULT, R.out()));
    check(MatAXPY(R, -1, B, SAME_NONZERO_PATTERN));
    check(MatGetColumnNorms(R, NORM_2, residuals.data()));
    check(MatGetColumnNorms(B, NORM_2, sizes.data()));
    for (std::size_t k = 0; k < conductors_; ++k) residuals[k] /= sizes[k];
    reported = std::ranges::max_element(residuals) - residuals.begin();
  }
  check(driver::report_solve(ksp_, column_of(b_, reported), column_of(q_, reported)));
}

std::vector<double> Solution::charges() const
{
  return gather_rows(charges_, cases_);
}

std::vector<PetscScalar> Solution::product_with(Mat P) const
{
  PetscInt rows = 0;
  check(MatGetLocalSize(P, &rows, nullptr));
  std::vector<PetscScalar> values(rows * cases_);
  Owned<Mat> product;
  check(MatMatMult(P, columns_of(q_, cases_), MAT_INITIAL_MATRIX, PETSC_DEFAULT, product.out()));
  check(MatCopy(product, columns_of(values, cases_), SAME_NONZERO_PATTERN));
  return values;
}

std::vector<double> Solution::probe(const std::vector<Point> &points, const std::vector<Point> &directions, Use use) const
{
  constexpr std::size_t most_at_once = 1'000'000; // points, whose matrix takes about 2 GB
  const std::size_t count = driver::total(points.size());
  if (count == 0) return {};
  if (count > most_at_once) {
    const auto half = [](const std::vector<Point> &all, bool is_first) {
      const auto middle = all.begin() + std::ssize(all) / 2;
      return is_first ? std::vector(all.begin(), middle) : std::vector(middle, all.end());
    };
    std::vector<double> values = probe(half(points, true), half(directions, true), use);
    std::ranges::copy(probe(half(points, false), half(directions, false), use), std::back_inserter(values));
    return values;
  }
  const std::vector<Point> own = driver::scatter(points);
  const std::vector<Point> ways = driver::scatter(directions);
  const double tolerance = use == Use::output ? std::min(tolerance_, full_tolerance) : looser_for_estimate * tolerance_;
  Owned<Mat> P;
  check(create_probe_matrix(own, ways, elements_, near_, use == Use::output ? "potential_" : "estimate_", tolerance, P.out()));
  std::vector<PetscScalar> values = product_with(P);
  for (std::size_t p = 0; source_ && p < own.size(); ++p) {
    const Point offset = own[p] - *source_;
    values[conductors_ * own.size() + p] += (ways.empty() ? 1 : dot(ways[p], offset) / dot(offset, offset)) / norm(offset);
  }
  return gather_rows(values, cases_);
}

} // namespace bem
