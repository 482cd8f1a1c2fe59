#include "gp/truth.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>

namespace support {

namespace {

constexpr Real degree = std::numbers::pi / 180;

Real correlation(const Term &term, Real s)
{
  const Real p = term.smoothness.empty() ? 0 : term.smoothness[0];
  switch (term.kernel) {
  case MAT_H2_GAUSSIAN: return std::exp(-s * s / 2);
  case MAT_H2_EXPONENTIAL: return std::exp(-s);
  case MAT_H2_MATERN32: return (1 + std::sqrt(3) * s) * std::exp(-std::sqrt(3) * s);
  case MAT_H2_MATERN52: return (1 + std::sqrt(5) * s + 5 * s * s / 3) * std::exp(-std::sqrt(5) * s);
  case MAT_H2_MATERN: {
    const Real z = std::sqrt(2 * p) * s;
    return z == 0 ? 1 : 2 * std::pow(z / 2, p) * std::cyl_bessel_k(p, z) / std::tgamma(p);
  }
  case MAT_H2_RATIONAL_QUADRATIC: return std::pow(1 + s * s / (2 * p), -p);
  case MAT_H2_SPHERICAL: return s < 1 ? 1 - 1.5 * s + 0.5 * s * s * s : 0;
  case MAT_H2_WENDLAND: return s < 1 ? std::pow(1 - s, 4) * (1 + 4 * s) : 0; // of order 1
  case MAT_H2_INVERSE_MULTIQUADRIC: return 1 / std::sqrt(1 + s * s);
  case MAT_H2_INVERSE_QUADRATIC: return 1 / (1 + s * s);
  default: return NAN;
  }
}

// By the haversine formula.
Real chord(const Real *x, const Real *y)
{
  const Real across = std::sin((x[0] - y[0]) * degree / 2), along = std::sin((x[1] - y[1]) * degree / 2);
  return 2 * 6371 * std::sqrt(along * along + std::cos(x[1] * degree) * std::cos(y[1] * degree) * across * across);
}

Real scaled_distance(const Term &term, bool geographic, PetscInt dim, const Real *x, const Real *y)
{
  const Real turn = term.angle.empty() ? 0 : term.angle[0] * degree;
  Real sum = 0;
  for (PetscInt a = geographic ? 1 : 0, axis = 0; a < dim; ++a, ++axis) {
    Real offset = geographic && a == 1 ? chord(x, y) : x[a] - y[a];
    if (turn != 0 && a < 2) offset = std::cos(turn) * offset + (a == 0 ? 1 : -1) * std::sin(turn) * (x[1 - a] - y[1 - a]);
    sum += std::pow(offset / term.lengths[axis % term.lengths.size()], 2);
  }
  return std::sqrt(sum);
}

Dense column_of(const Reals &values)
{
  return {static_cast<PetscInt>(values.size()), std::vector<Values>{Values(values.begin(), values.end())}};
}

Dense minus(Dense A, const Dense &B)
{
  return A.for_each([&](PetscInt i, PetscInt j, Scalar &value) { value -= B(i, j); });
}

Reals real_parts(const Values &values, bool roots = false)
{
  Reals parts;
  for (const Scalar value : values) parts.push_back(roots ? std::sqrt(PetscRealPart(value)) : PetscRealPart(value));
  return parts;
}

struct Share {
  PetscInt first, size;
};

Share share_of(PetscInt count)
{
  const auto start = [&](int process) {
    if (process == 0 || process == process_count()) return process == 0 ? 0 : count;
    return count / 3;
  };
  return {start(mpi_rank()), start(mpi_rank() + 1) - start(mpi_rank())};
}

const Real *from(const Reals &numbers, PetscInt first)
{
  return numbers.empty() ? nullptr : numbers.data() + first;
}

Reals on_all(Reals parts)
{
  MPI_Allreduce(MPI_IN_PLACE, parts.data(), static_cast<int>(parts.size()), MPI_DOUBLE, MPI_SUM, PETSC_COMM_WORLD);
  return parts;
}

} // namespace

Reals &Process::parameter(PetscH2GPParameter kind, PetscInt kernel)
{
  Term &term = terms[kernel];
  return *std::array{&term.lengths, &term.variance, &term.smoothness, &term.angle, &nugget}[kind];
}

void Process::for_each_parameter(const std::function<void(PetscH2GPParameter, PetscInt, Reals &)> &visit)
{
  for (PetscInt kernel = 0; kernel < static_cast<PetscInt>(terms.size()); ++kernel)
    for (const PetscH2GPParameter kind : {PETSC_H2GP_LENGTH, PETSC_H2GP_VARIANCE, PETSC_H2GP_SMOOTHNESS, PETSC_H2GP_ANGLE})
      if (!parameter(kind, kernel).empty()) visit(kind, kernel, parameter(kind, kernel));
  visit(PETSC_H2GP_NUGGET, 0, nugget);
}

Dense Process::covariance(const Cloud &rows, const Cloud &cols) const
{
  Dense K(rows.size(), cols.size());
  return K.for_each([&](PetscInt i, PetscInt j, Scalar &value) {
    if (&rows == &cols && i < j) value = K(j, i);
    else
      for (const Term &term : terms)
        value += term.variance[0] * correlation(term, scaled_distance(term, geographic, rows.dim, rows[i], cols[j]));
  });
}

Dense Process::matrix() const
{
  Dense A = covariance(sites.points, sites.points);
  for (PetscInt i = 0; i < A.rows; ++i) A(i, i) += nugget[0] + (noise.empty() ? 0 : noise[i]);
  return A;
}

Dense Process::trend_terms(const Sites &at) const
{
  const PetscInt constants = trend == PETSC_H2GP_TREND_NONE ? 0 : 1, slopes = trend == PETSC_H2GP_TREND_LINEAR ? at.points.dim : 0;
  return Dense(at.points.size(), constants + slopes + (at.covariates.empty() ? 0 : 1)).for_each([&](PetscInt i, PetscInt j, Scalar &value) {
    value = j < constants ? 1 : j < constants + slopes ? at.points[i][j - 1] : at.covariates[i];
  });
}

Process &Process::draw(std::uint64_t seed)
{
  Dense L = matrix();
  Random random(seed);
  values.assign(L.rows, trend == PETSC_H2GP_TREND_NONE ? 0 : 100);
  for (PetscInt j = 0; j < L.cols; ++j) {
    for (PetscInt k = 0; k < j; ++k)
      for (PetscInt i = j; i < L.rows; ++i) L(i, j) -= L(i, k) * PetscRealPart(L(j, k));
    const Real pivot = std::sqrt(PetscRealPart(L(j, j))), z = random.normal();
    for (PetscInt i = j; i < L.rows; ++i) values[i] += z * PetscRealPart(L(i, j) /= pivot);
  }
  return *this;
}

Real Process::log_likelihood() const
{
  const Dense A = matrix(), F = trend_terms(sites);
  Dense r = column_of(values);
  Real sum = log_determinant(A) + static_cast<Real>(A.rows - (restricted ? F.cols : 0)) * std::log(2 * std::numbers::pi);
  if (F.cols > 0) {
    const Dense solved = transpose(solve_definite(A, F)), information = solved * F;
    r = minus(r, F * solve_definite(information, solved * r));
    if (restricted) sum += log_determinant(information) - log_determinant(transpose(F) * F);
  }
  return -(sum + PetscRealPart((transpose(r) * solve_definite(A, r))(0, 0))) / 2;
}

Process::Moments Process::predict(const Sites &targets) const
{
  const Dense A = matrix(), F = trend_terms(sites), y = column_of(values), k = covariance(sites.points, targets.points);
  const Dense weights = transpose(solve_definite(A, k));
  Dense means = weights * y, posterior = minus(covariance(targets.points, targets.points), weights * k);
  if (F.cols == 0) return {real_parts(means.values), real_parts(posterior.diagonal(), true), {}, {}, posterior};

  const Dense solved = transpose(solve_definite(A, F)), of_beta = solve_definite(solved * F, identity(F.cols));
  const Dense beta = of_beta * (solved * y), excess = minus(weights * F, trend_terms(targets));
  means = minus(means, excess * beta);
  const Dense more = excess * of_beta * transpose(excess);
  posterior.for_each([&](PetscInt i, PetscInt j, Scalar &value) { value += more(i, j); });
  return {real_parts(means.values), real_parts(posterior.diagonal(), true), real_parts(beta.values), real_parts(of_beta.diagonal(), true),
          posterior};
}

Held<PetscH2GP> Process::create(PetscInt dense_limit) const
{
  Held<PetscH2GP> gp;
  ok(PetscH2GPCreate(PETSC_COMM_WORLD, gp.out()));
  std::vector<MatH2KernelType> kernels;
  for (const Term &term : terms) kernels.push_back(term.kernel);
  ok(PetscH2GPSetKernels(gp, static_cast<PetscInt>(kernels.size()), kernels.data()));
  if (terms[0].lengths.size() > 1) ok(PetscH2GPSetAnisotropy(gp, terms[0].angle.empty() ? PETSC_H2GP_AXES : PETSC_H2GP_ROTATED));
  ok(PetscH2GPSetTrend(gp, trend));
  ok(PetscH2GPSetGeographic(gp, geographic ? PETSC_TRUE : PETSC_FALSE));
  ok(PetscH2GPSetRestricted(gp, restricted ? PETSC_TRUE : PETSC_FALSE));
  ok(PetscH2GPSetDenseLimit(gp, dense_limit));
  Process(*this).for_each_parameter([&](PetscH2GPParameter kind, PetscInt kernel, const Reals &numbers) {
    ok(PetscH2GPSetParameter(gp, kind, kernel, static_cast<PetscInt>(numbers.size()), numbers.data()));
  });
  const auto [first, size] = share_of(sites.points.size());
  ok(PetscH2GPSetData(gp, size, sites.points.dim, sites.points[first], from(values, first), from(noise, first),
                      sites.covariates.empty() ? 0 : 1, from(sites.covariates, first)));
  return gp;
}

void set_targets(PetscH2GP gp, const Sites &targets)
{
  const auto [first, size] = share_of(targets.points.size());
  ok(PetscH2GPSetTargets(gp, size, targets.points[first], from(targets.covariates, first)));
}

Reals means_of(PetscH2GP gp, PetscInt count)
{
  Reals means(count);
  ok(PetscH2GPGetMeans(gp, means.data() + share_of(count).first));
  return on_all(means);
}

Reals deviations_of(PetscH2GP gp, PetscH2GPDeviationType type, PetscInt count)
{
  Reals deviations(count);
  ok(PetscH2GPGetDeviations(gp, type, deviations.data() + share_of(count).first));
  return on_all(deviations);
}

std::vector<Reals> samples_of(PetscH2GP gp, PetscInt seed, PetscInt samples, PetscInt count)
{
  const auto [first, size] = share_of(count);
  Reals own(samples * size);
  ok(PetscH2GPSample(gp, seed, samples, own.data()));
  std::vector<Reals> all;
  for (PetscInt j = 0; j < samples; ++j) {
    Reals sample(count);
    std::copy_n(own.begin() + j * size, size, sample.begin() + first);
    all.push_back(on_all(sample));
  }
  return all;
}

Fitted parameter_of(PetscH2GP gp, PetscH2GPParameter kind, PetscInt kernel)
{
  PetscInt count = 0;
  ok(PetscH2GPGetParameter(gp, kind, kernel, &count, nullptr, nullptr));
  Fitted fitted{Reals(count), Reals(count)};
  ok(PetscH2GPGetParameter(gp, kind, kernel, nullptr, fitted.values.data(), fitted.errors.data()));
  return fitted;
}

Real largest_difference(const Reals &found, const Reals &expected)
{
  Real largest = found.size() == expected.size() ? 0 : INFINITY;
  for (std::size_t i = 0; i < std::min(found.size(), expected.size()); ++i)
    largest = std::isfinite(found[i] - expected[i]) ? std::max(largest, std::abs(found[i] - expected[i])) : INFINITY;
  return largest;
}

Real largest_relative_difference(const Reals &found, const Reals &expected)
{
  Reals ratios = found;
  for (std::size_t i = 0; i < std::min(found.size(), expected.size()); ++i) ratios[i] /= expected[i];
  return largest_difference(ratios, Reals(expected.size(), 1));
}

} // namespace support
