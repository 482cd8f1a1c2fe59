#include "gp/climb.hpp"

#include "core/dense.hpp"
#include "core/error.hpp"

#include <numeric>

namespace h2::gp {

namespace {

using Vector = Climber::Vector;

constexpr Real first_radius = 2, largest_radius = 4; // of the trust region, in logarithms
constexpr Real near_radius = 0.7;                    // a factor of two, over which the curvature changes little
constexpr Real least_curvature = 1e-12;              // less moves the log likelihood by nothing over all the bounds

Real inner(const Vector &a, const Vector &b)
{
  return std::inner_product(a.begin(), a.end(), b.begin(), 0.0);
}

Vector times(ConstView B, const Vector &x)
{
  Vector y(B.rows);
  for (Index j = 0; j < B.cols; ++j)
    for (Index i = 0; i < B.rows; ++i) y[i] += std::real(B(i, j)) * x[j];
  return y;
}

// The spectrum of a semidefinite matrix on some of its coordinates. The eigenvectors are zero on the others.
struct PartialSpectrum {
  Vector values;
  Matrix vectors;

  PartialSpectrum(ConstView B, const std::vector<Index> &free) : vectors(Matrix::zeros(B.rows, length(free)))
  {
    Matrix part(length(free), length(free));
    for (Index j = 0; j < part.cols(); ++j)
      for (Index i = 0; i < part.rows(); ++i) part(i, j) = B(free[i], free[j]);
    if (!free.empty()) values = diagonalize(part);
    for (Index j = 0; j < part.cols(); ++j) {
      values[j] = std::max({values[j], least_curvature, epsilon * values.back()});
      for (Index i = 0; i < part.rows(); ++i) vectors(free[i], j) = part(i, j);
    }
  }

  // (B + damping I)^-1 g, for about the least damping that keeps it within the radius.
  Vector damped_solve(const Vector &g, Real radius) const
  {
    const Vector parts = times(copy_of(vectors, Op::transpose), g);
    Vector step(parts.size());
    constexpr Real growth = 1.2; // so the step is within a fifth of the radius
    for (Real damping = least_curvature;; damping *= growth) {
      for (Index j = 0; j < length(parts); ++j) step[j] = parts[j] / (values[j] + damping);
      if (!(inner(step, step) > radius * radius)) return times(vectors, step);
    }
  }
};

} // namespace

Climber::Climber(Vector start, Vector low, Vector high) : x_(std::move(start)), low_(std::move(low)), high_(std::move(high)) {}

Matrix Climber::covariance(ConstView information) const
{
  std::vector<Index> free;
  for (Index i = 0; i < length(x_); ++i)
    if (!is_at_bound(i)) free.push_back(i);
  PartialSpectrum spectrum(information, free);
  for (Index j = 0; j < length(free); ++j) scale(1 / std::sqrt(spectrum.values[j]), spectrum.vectors.view().columns(j, 1));
  return product(spectrum.vectors, spectrum.vectors, Op::transpose);
}

// The information, after one BFGS update for each secant. Where a secant finds hardly any curvature, Powell's damping still lowers
// it, so that the steps along an even slope grow.
Matrix Climber::curvature() const
{
  constexpr Real largest_change = 10; // a secant that finds more is stale
  Matrix B = here_.information;
  for (auto [step, fall] : secants_) {
    const Vector image = times(B, step);
    const Real expected = inner(step, image), least = expected / largest_change;
    Real found = inner(step, fall);
    if (!(expected > 0 && found < largest_change * expected)) continue;
    if (found < least) {
      const Real share = (expected - least) / (expected - found);
      for (Index i = 0; i < length(fall); ++i) fall[i] = std::lerp(image[i], fall[i], share);
      found = least;
    }
    for (Index j = 0; j < B.cols(); ++j)
      for (Index i = 0; i < B.rows(); ++i) B(i, j) += fall[i] * fall[j] / found - image[i] * image[j] / expected;
  }
  return B;
}

// The coordinate that meets its bound first stays there, and the others are solved for again.
Vector Climber::best_step(ConstView B, Real radius) const
{
  std::vector<Index> free;
  for (Index i = 0; i < length(x_); ++i)
    if (here_.gradient[i] > 0 ? x_[i] < high_[i] : x_[i] > low_[i]) free.push_back(i);
  Vector held(x_.size());
  while (true) {
    Vector slope = times(B, held);
    std::ranges::transform(here_.gradient, slope, slope.begin(), std::minus());
    Vector step = PartialSpectrum(B, free).damped_solve(slope, radius);
    Index blocked = none;
    Real share = 1;
    for (const Index i : free) {
      const Real room = (step[i] > 0 ? high_[i] : low_[i]) - x_[i];
      if (std::abs(room) >= share * std::abs(step[i])) continue;
      share = room / step[i];
      blocked = i;
    }
    if (blocked == none) {
      std::ranges::transform(step, held, step.begin(), std::plus());
      return step;
    }
    held[blocked] = share * step[blocked];
    std::erase(free, blocked);
  }
}

bool Climber::is_small(const Vector &step, Tolerance tolerance) const
{
  const Matrix errors = covariance(here_.information);
  for (Index i = 0; i < length(step); ++i)
    if (std::abs(step[i]) > std::max(tolerance.step, tolerance.standard_errors * std::sqrt(std::real(errors(i, i))))) return false;
  return true;
}

Vector Climber::moved(const Vector &step) const
{
  constexpr Real snap = 1e-12; // what rounding leaves of the way to a bound
  Vector x(x_.size());
  for (Index i = 0; i < length(x); ++i) {
    x[i] = x_[i] + step[i];
    if (x[i] < low_[i] + snap) x[i] = low_[i];
    if (x[i] > high_[i] - snap) x[i] = high_[i];
  }
  return x;
}

void Climber::remember(const Vector &step, const Evaluation &there)
{
  if (inner(step, step) > near_radius * near_radius) return secants_.clear();
  secants_.push_back({step, here_.gradient});
  std::ranges::transform(here_.gradient, there.gradient, secants_.back().fall.begin(), std::minus());
  if (secants_.size() > x_.size() + 1) secants_.pop_front();
}

bool Climber::climb(const Objective &objective, Tolerance tolerance)
{
  constexpr Real least_radius = 1e-3, negligible_gain = 1e-3;
  constexpr std::size_t stretch = 10; // steps that together gain next to nothing creep along a level ridge
  std::deque<Real> gains;
  constexpr Real poor = 0.25, good = 0.5; // shares of the expected gain, under and over which the radius changes
  constexpr Index spare_stretches = 6;    // beside one for each coordinate
  const Index most_steps = (spare_stretches + length(x_)) * Index{stretch};
  trusted_gain_ = 0;
  here_ = objective.evaluate(x_);
  objective.report(x_, here_);
  Real radius = first_radius;
  for (Index count = 0; count < most_steps; ++count) {
    const Matrix B = curvature();
    const auto expected_gain = [&](const Vector &step) { return inner(step, here_.gradient) - inner(step, times(B, step)) / 2; };
    const Vector bold = best_step(B, largest_radius), step = best_step(B, radius);
    if (expected_gain(bold) < here_.rounding) return true;
    if (is_small(bold, tolerance)) {
      // What is small only beside a vast standard error may lead anywhere, and gains nothing.
      const Vector last = best_step(B, std::min(radius, near_radius));
      trusted_gain_ = expected_gain(last);
      x_ = moved(last);
      return true;
    }
    const Real size = std::sqrt(inner(step, step));
    if (radius < least_radius) return expected_gain(step) < std::max(negligible_gain, here_.rounding);

    Evaluation there;
    try {
      there = objective.evaluate(moved(step));
    } catch (const Error &error) {
      if (error.fault != Fault::breakdown && error.fault != Fault::inaccurate) throw;
      radius = poor * size;
      continue;
    }
    const Real gain = there.is_rough ? (inner(step, here_.gradient) + inner(step, there.gradient)) / 2 : there.value - here_.value;
    remember(step, there);
    if (!(gain > poor * expected_gain(step))) radius = poor * size;
    else if (gain > good * expected_gain(step)) radius = std::min(std::max(radius, 2 * size), largest_radius);
    if (!(gain > 0)) continue;
    x_ = moved(step);
    here_ = std::move(there);
    objective.report(x_, here_);
    gains.push_back(gain);
    if (gains.size() > stretch) gains.pop_front();
    if (gains.size() == stretch && std::accumulate(gains.begin(), gains.end(), 0.0) < stretch * negligible_gain) return true;
  }
  return false;
}

} // namespace h2::gp
