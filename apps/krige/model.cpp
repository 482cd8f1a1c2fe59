#include "model.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <numeric>

#include "parallel.hpp"

namespace kriging {
namespace {

// Coordinates in which the first length serves for all axes.
std::vector<PetscReal> isotropic_coordinates(const Points &points, const Frame &frame, const std::vector<double> &lengths)
{
  std::vector<PetscReal> coordinates;
  for (std::size_t i = 0; i < points.size(); ++i) {
    const Position x = frame.position(points, i);
    for (std::size_t axis = 0; axis < frame.space_dim(); ++axis)
      coordinates.push_back(lengths.size() == 1 ? x[axis] : (x[axis] - frame.low[axis]) * (lengths[0] / lengths[axis]));
  }
  return coordinates;
}

void assemble(Mat A)
{
  check(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  check(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
}

std::size_t trend_terms(Trend trend, std::size_t dim)
{
  if (trend == Trend::linear) return 1 + dim;
  return trend == Trend::constant ? 1 : 0;
}

} // namespace

double Likelihood::log() const
{
  return -(misfit + log_determinant + points * std::log(2 * std::numbers::pi)) / 2;
}

Likelihood Likelihood::scaled(double factor) const
{
  return {points, misfit / factor, log_determinant + points * std::log(factor), log_determinant_error};
}

OwnedKSP create_block_solver(Mat A)
{
  OwnedKSP ksp;
  check(driver::create_solver(A, ksp.out()));
  if (!has_option("-ksp_type")) check(KSPSetType(ksp, KSPH2CG));
  return ksp;
}

Model::Model(const Options &options, const Frame &frame, Points data, Purpose purpose)
    : purpose_(purpose), kernel_(options.kernel), frame_(frame), data_(std::move(data)), size_(total(data_.size())),
      terms_(trend_terms(options.trend, frame.dim)), sides_(data_.size(), terms_ + 1)
{
  for (std::size_t i = 0; i < data_.size(); ++i) {
    for (std::size_t term = 0; term < terms_; ++term) sides_(i, term) = trend_term(data_, i, term);
    sides_(i, terms_) = data_.values[i];
  }
  const Block gram = inner_products(sides_, sides_);
  const std::optional<Cholesky> normal_equations = Cholesky::of(gram, terms_);
  if (!normal_equations)
    throw Refusal("the points do not spread along every coordinate, so they fix no linear trend; use -trend constant or fewer coordinates");
  ordinary_trend_ = normal_equations->solve(gram.column(terms_));
  for (std::size_t term = 0; term < terms_; ++term)
    for (std::size_t i = 0; i < data_.size(); ++i) sides_(i, terms_) -= sides_(i, term) * ordinary_trend_[term];
  const double squares = inner_products(sides_, sides_)(terms_, terms_);
  spread_ = squares > 1e-26 * gram(terms_, terms_) ? squares / static_cast<double>(size_) : 0; // less is rounding
}

Parameters Model::complete(const Options &options) const
{
  Parameters guess{options.lengths, options.variance.value_or(spread_ > 0 ? spread_ : 1)};
  if (guess.lengths.empty()) guess.lengths = {frame_.diameter() > 0 ? frame_.diameter() / 10 : 1};
  guess.nugget = options.nugget.value_or(guess.variance / 100);
  return guess;
}

double Model::trend_term(const Points &points, std::size_t i, std::size_t term) const
{
  return term == 0 ? 1 : frame_.relative(points, i, term - 1);
}

std::vector<double> Model::noise_variances() const
{
  std::vector<double> variances = data_.noise;
  for (double &entry : variances) entry *= entry;
  return variances;
}

OwnedMat Model::unassembled_covariance(const Points &targets, const Points &sources) const
{
  OwnedMat K;
  const std::vector<double> &lengths = parameters_.lengths;
  check(MatCreateH2(PETSC_COMM_WORLD, static_cast<PetscInt>(targets.size()), static_cast<PetscInt>(sources.size()), PETSC_DETERMINE,
                    PETSC_DETERMINE, static_cast<PetscInt>(frame_.space_dim()), isotropic_coordinates(targets, frame_, lengths).data(),
                    isotropic_coordinates(sources, frame_, lengths).data(), kernel_, lengths[0], K.out()));
  check(MatH2SetVariance(K, parameters_.variance));
  // The weights A^-1 y, and with them the means' error, grow as the nugget falls. This keeps that error near 1e-7 of the values' spread.
  const double tolerance = std::clamp(3e-8 * parameters_.nugget / parameters_.variance, 1e-12, 3e-11);
  check(MatH2SetTolerance(K, purpose_ == Purpose::likelihood ? 30 * tolerance : tolerance));
  check(MatSetFromOptions(K));
  return K;
}

OwnedMat Model::covariance(const Points &targets, const Points &sources) const
{
  OwnedMat K = unassembled_covariance(targets, sources);
  check(MatH2SetKeepDefinite(K, PETSC_FALSE)); // the two sets may be the same, but nothing is solved with this matrix
  assemble(K);
  return K;
}

OwnedMat Model::covariance(const Points &points, double nugget, const std::vector<double> &extra) const
{
  OwnedMat A = unassembled_covariance(points, points);
  check(MatH2SetNugget(A, nugget, total(extra.size()) > 0 ? to_vec(extra) : OwnedVec()));
  assemble(A);
  return A;
}

void Model::update_matrix(const Parameters &parameters)
{
  const Parameters previous = std::exchange(parameters_, parameters);
  if (previous.lengths == parameters.lengths && previous.variance == parameters.variance) {
    check(MatShift(A_, parameters.nugget - previous.nugget));
    return;
  }
  ksp_ = {}; // frees the old matrix before the new one is built
  A_ = {};
  A_ = covariance(data_, parameters.nugget, noise_variances());
  ksp_ = create_block_solver(A_);
  // A solve alone needs fewer, but these cut the log-determinant's error 5 to 50 times, and save iterations that pay for most of their
  // cost.
  PC pc = nullptr;
  check(KSPGetPC(ksp_, &pc));
  if (!has_option("-pc_h2mg_neighbors")) check(PCH2MGSetNeighbors(pc, frame_.dim < 3 ? 20 : 32));
}

bool Model::condition(const Parameters &parameters)
{
  update_matrix(parameters);
  if (purpose_ == Purpose::likelihood) { // the misfit's error is at most |residual|^2 / nugget, which this keeps near 1e-4
    const double tolerance = 0.01 * std::sqrt(std::min(parameters.nugget / parameters.variance, 1.0) / static_cast<double>(size_));
    check(KSPSetTolerances(ksp_, tolerance, PETSC_DEFAULT, PETSC_DEFAULT, PETSC_DEFAULT));
  }
  solutions_ = solve(ksp_, sides_);
  KSPConvergedReason reason = KSP_CONVERGED_ITERATING;
  check(KSPGetConvergedReason(ksp_, &reason));
  if (reason < 0) return false;

  // With B = [F y] and X near A^-1 B, B^T X + X^T (B - A X) gives B^T A^-1 B with the square of the solve's error.
  Block residuals = multiply(A_, solutions_);
  std::transform(sides_.entries.begin(), sides_.entries.end(), residuals.entries.begin(), residuals.entries.begin(), std::minus());
  Block gram = inner_products(sides_, solutions_);
  const Block correction = inner_products(solutions_, residuals);
  std::transform(gram.entries.begin(), gram.entries.end(), correction.entries.begin(), gram.entries.begin(), std::plus());

  information_ = Cholesky::of(gram, terms_);
  if (!information_) return false;
  beta_ = information_->solve(gram.column(terms_));
  misfit_ = gram(terms_, terms_) - dot(beta_, gram.column(terms_));
  return true;
}

std::optional<Likelihood> Model::likelihood() const
{
  PC pc = nullptr;
  PetscBool is_h2mg = PETSC_FALSE;
  PCH2MGSmootherType smoother = PC_H2MG_SMOOTHER_CG;
  check(KSPGetPC(ksp_, &pc));
  check(PetscObjectTypeCompare(reinterpret_cast<PetscObject>(pc), PCH2MG, &is_h2mg));
  if (is_h2mg) check(PCH2MGGetSmootherType(pc, &smoother));
  if (smoother != PC_H2MG_SMOOTHER_COMPLEMENT) return std::nullopt;
  PetscReal log_determinant = 0;
  PetscReal error = 0;
  check(PCH2MGEstimateLogDeterminant(pc, &log_determinant, &error));
  return broadcast(Likelihood{static_cast<double>(size_), misfit_, log_determinant, error}); // so that all decide alike
}

void Model::report_solve() const
{
  check(driver::report_solve(ksp_, to_vec(sides_.column(terms_)), to_vec(solutions_.column(terms_))));
}

std::vector<double> Model::trend_coefficients() const
{
  std::vector<double> coefficients(terms_);
  for (std::size_t term = 0; term < terms_; ++term)
    coefficients[term] = (ordinary_trend_[term] + beta_[term]) * (term == 0 ? 1 : 2 / (frame_.high[term - 1] - frame_.low[term - 1]));
  return coefficients;
}

// With k the covariances of a target and f its trend terms, let u = f - F^T A^-1 k. The mean is k^T A^-1 y + u^T beta, and the
// trend's share of the variance is u^T (F^T A^-1 F)^-1 u.
Model::Moments Model::moments(const Points &targets, Mat cross) const
{
  const Block products = multiply(cross, solutions_);
  Moments moments;
  std::vector<double> f(terms_);
  std::vector<double> u(terms_);
  for (std::size_t i = 0; i < targets.size(); ++i) {
    for (std::size_t term = 0; term < terms_; ++term) {
      f[term] = trend_term(targets, i, term);
      u[term] = f[term] - products(i, term);
    }
    moments.mean.push_back(dot(f, ordinary_trend_) + products(i, terms_) + dot(u, beta_));
    moments.trend_variance.push_back(dot(u, information_.value().solve(u)));
  }
  return moments;
}

} // namespace kriging
