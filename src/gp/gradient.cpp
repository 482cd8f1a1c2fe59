#include "gp/gradient.hpp"

#include "core/dense.hpp"
#include "core/random.hpp"
#include "core/scratch.hpp"

namespace h2::gp {

namespace {

constexpr Index large_set = 128000;
constexpr Real finest_derivative = 1e-10; // a tolerance well above the rounding of a difference

// Each derivative is <X^T S X - A^-1, A'> / 2. A piece of rows is taken from its diagonal on, by symmetry.
void evaluate_densely(const Team &team, const Data &data, const Covariance &covariance, Evaluation &result)
{
  const Points records = covariance.records(data.positions);
  const DenseSystem system(team, covariance, records, covariance.with_nugget(data.noise));
  const Matrix X = system.solve(team, data.sides);
  const BestTrend trend(product(X, data.sides, Op::transpose));
  const Matrix weighted = copy_of(product(trend.sensitivity(data), X), Op::transpose);

  const Index n = data.size(), count = length(covariance.variables());
  const Pieces pieces{n, 128};
  Matrix parts = Matrix::zeros(count, pieces.count());
  team.share(pieces.count(), 2, [&](Index piece) {
    const Range rows = pieces[piece], cols{rows.first, n - rows.first};
    const ConstView L = system.factor().block(cols.first, cols.first, cols.size, cols.size);
    const Scratch weights(rows.size, cols.size);
    set_zero(weights);
    for (Index i = 0; i < rows.size; ++i) weights(i, i) = -1;
    solve_lower_from_right(L, Op::transpose, weights);
    solve_lower_from_right(L, Op::plain, weights);
    multiply_add(1, rows_of(weighted, rows), X.view().columns(cols), Op::plain, weights);
    scale(0.5, weights.columns(0, rows.size));
    covariance.differentiate({0, count}, records.view().slice(rows), records.view().slice(cols),
                             [&](Index i, ConstView derivative) { parts(i, piece) = dot(weights, derivative); });
    if (covariance.variables().back().kind != Kind::nugget) return;
    for (Index i = 0; i < rows.size; ++i) parts(count - 1, piece) += covariance.parameters().nugget * weights(i, i);
  });
  team.sum(parts);

  result.value = trend.log_likelihood(data, system.log_determinant().value);
  result.misfit = trend.misfit;
  for (Index i = 0; i < count; ++i) {
    result.gradient[i] = 0;
    for (Index piece = 0; piece < pieces.count(); ++piece) result.gradient[i] += std::real(parts(i, piece));
  }
}

std::vector<Real> row_products(ConstView X, ConstView Y)
{
  std::vector<Real> products(X.rows);
  for (Index j = 0; j < X.cols; ++j)
    for (Index k = 0; k < X.rows; ++k) products[k] += std::real(X(k, j) * Y(k, j));
  return products;
}

// Solves X A = R to an error of `goal` in the norm of A, and leaves the residuals in R. Conjugate gradients with V^T V mostly get
// there sooner than the system could set up its own solver, which takes over where noise keeps near points from screening far ones.
Matrix solve_roughly(const Team &team, const System &system, const SparseFactor &factor, Real goal, View R)
{
  constexpr Index most_steps = 12;
  Matrix X = Matrix::zeros(R.rows, R.cols), P = X;
  std::vector<Real> last(R.rows, infinity);
  for (Index step = 0;; ++step) {
    const Matrix Z = factor.precision_times(team, R);
    const std::vector<Real> energies = row_products(R, Z);
    if (std::ranges::max(energies) <= goal * goal) return X;
    if (step == most_steps) break;
    for (Index j = 0; j < R.cols; ++j)
      for (Index k = 0; k < R.rows; ++k) P(k, j) = Z(k, j) + (last[k] > 0 ? energies[k] / last[k] : 0) * P(k, j);
    const Matrix images = system.multiply(P);
    std::vector<Real> lengths = row_products(P, images);
    for (Index k = 0; k < R.rows; ++k) lengths[k] = lengths[k] > 0 ? energies[k] / lengths[k] : 0;
    for (Index j = 0; j < R.cols; ++j)
      for (Index k = 0; k < R.rows; ++k) {
        X(k, j) += lengths[k] * P(k, j);
        R(k, j) -= lengths[k] * images(k, j);
      }
    last = energies;
    team.report();
  }
  const Matrix rest = system.solve(team, R);
  add(1, rest, X);
  add(-1, system.multiply(rest), R);
  return X;
}

// The local likelihood gives trace(V A' V^T) exactly, which is nearly trace(A^-1 A'). For random signs z, with b = V^-1 z and
// u = V^T z, the rest is the mean of (A^-1 b - u)^T A' u, whose variance is small as V^T V is near A^-1.
class ProbedGradient {
public:
  ProbedGradient(const Team &team, const Compressor &compressor, const Data &data, const Covariance &covariance, const SparseFactor &factor,
                 Index probes)
      : team_(team), compressor_(compressor), data_(data), covariance_(covariance), factor_(factor),
        records_(covariance.records(data.positions)),
        noise_(covariance.with_nugget(data.noise)), sides_{0, data.sides.rows()}, probes_{sides_.size, probes}
  {
    solve();
  }

  void evaluate(Evaluation &result)
  {
    const View X = rows_of(vectors_, sides_);
    // Twice the products with the sides, less those through A, have the square of the solve's error.
    Matrix G = product(X, data_.sides, Op::transpose);
    add(1, copy_of(G, Op::transpose), G);
    multiply_add(-1, X, rows_of(images_, sides_), Op::transpose, G);
    const BestTrend trend(G);
    const Matrix sensitivity = trend.sensitivity(data_);
    result.value = trend.log_likelihood(data_, log_determinant_);
    result.misfit = trend.misfit;
    result.is_rough = true;

    const Index count = length(covariance_.variables());
    const auto probes = static_cast<Real>(probes_.size);
    Matrix scatter(count, probes_.size);
    for (Index i = 0; i < count; ++i) {
      const Matrix derived = derivative_times(i);
      const ConstView of_sides = rows_of(derived, sides_);
      Scalar mean = 0;
      for (Index k = 0; k < probes_.size; ++k) {
        scatter(i, k) = dot(rows_of(errors_, {k, 1}), rows_of(derived, {probes_.first + k, 1}));
        mean += scatter(i, k) / probes;
      }
      for (Index k = 0; k < probes_.size; ++k) scatter(i, k) -= mean;
      result.gradient[i] = std::real(dot(sensitivity, product(X, of_sides, Op::transpose)) - factor_.traces[i] - mean) / 2;
      team_.report();
    }
    multiply_add(1 / (4 * probes * (probes - 1)), scatter, scatter, Op::transpose, result.noise);
  }

private:
  void solve()
  {
    constexpr Real solve_error = 0.03; // it moves no parameter by more than this many standard errors
    const Index n = data_.size();
    Matrix signs(probes_.size, n), B(probes_.end(), n);
    for (Index j = 0; j < n; ++j)
      for (Index k = 0; k < probes_.size; ++k) signs(k, j) = random_sign(hash(j, k));
    copy(data_.sides, rows_of(B, sides_));
    copy(factor_.solve(team_, signs), rows_of(B, probes_));
    vectors_ = factor_.precision_times(team_, B);

    // An error of a matrix meets vectors u, whose entries are as large as the data are dense and precise.
    const Real roughness = squared_norm(rows_of(vectors_, probes_)) / static_cast<Real>(probes_.size);
    tolerance_ = std::clamp(1 / (roughness * covariance_.parameters().variance()), 1e-12, 1e-6);
    const auto system = compressor_.system(team_, covariance_, records_, noise_, {{tolerance_, solve_error}});

    Matrix residuals(B);
    images_ = system->multiply(vectors_);
    add(-1, images_, residuals);
    std::vector<Real> sizes(B.rows(), 1), inverses(B.rows(), 1); // each side is solved for at a probe's size
    for (const Index k : each(sides_)) {
      const Real energy = std::real(dot(rows_of(B, {k, 1}), rows_of(vectors_, {k, 1})));
      if (energy > 0) sizes[k] = std::sqrt(energy / static_cast<Real>(n));
      inverses[k] = 1 / sizes[k];
    }
    scale_rows(inverses.data(), residuals);
    Matrix left(residuals), corrections = solve_roughly(team_, *system, factor_, solve_error, left);
    scale_rows(sizes.data(), corrections);
    scale_rows(sizes.data(), left);
    errors_ = Matrix(rows_of(corrections, probes_));
    add(1, rows_of(corrections, sides_), rows_of(vectors_, sides_));
    copy(data_.sides, rows_of(images_, sides_));
    add(-1, rows_of(left, sides_), rows_of(images_, sides_));

    // C = V A V^T has ones on its diagonal, so trace log C is near -trace(C - 2 I + C^-1) / 2.
    log_determinant_ = factor_.log_determinant - std::real(dot(errors_, rows_of(residuals, probes_))) / static_cast<Real>(2 * probes_.size);
  }

  // The last variance needs no matrix of its own: its term is what is left of A.
  Matrix derivative_times(Index i)
  {
    const Variable &variable = covariance_.variables()[i];
    const Index terms = length(covariance_.parameters().terms);
    if (variable.kind == Kind::nugget) {
      Matrix Y(vectors_);
      scale(covariance_.parameters().nugget, Y);
      return Y;
    }
    if (variable.kind == Kind::variance && variances_taken_ == terms - 1) {
      Matrix Y(images_);
      for (Index j = 0; j < Y.cols(); ++j)
        for (Index k = 0; k < Y.rows(); ++k) Y(k, j) -= noise_[j] * vectors_(k, j);
      if (terms > 1) add(-1, other_terms_, Y);
      return Y;
    }
    Matrix Y = compressor_.derivative_product(covariance_, i, records_, vectors_, std::max(tolerance_, finest_derivative));
    if (variable.kind == Kind::variance) {
      if (variances_taken_++ == 0) other_terms_ = Y;
      else add(1, Y, other_terms_);
    }
    return Y;
  }

  const Team &team_;
  const Compressor &compressor_;
  const Data &data_;
  const Covariance &covariance_;
  const SparseFactor &factor_;
  Points records_;
  std::vector<Real> noise_;
  Range sides_, probes_;    // among the rows
  Matrix vectors_, images_; // the solved sides and the probes' u; and A times them
  Matrix errors_;           // A^-1 b - u
  Matrix other_terms_;      // those of the covariance so far, times the vectors
  Index variances_taken_ = 0;
  Real tolerance_ = 0, log_determinant_ = 0;
};

} // namespace

Conditioning condition(const Team &team, const Matrices &matrices, const Data &data, const Parameters &parameters)
{
  constexpr Real fewest = 24, in_a_volume = 1.5;
  Real neighbours = fewest;
  if (!matrices.is_dense(data.size())) {
    neighbours *= std::clamp(std::pow(share_of(large_set, data.size()), 0.2), 1.0, 2.0);
    if (data.frame.dim() > 2) neighbours *= in_a_volume;
  }
  const Index dim = data.positions.stride;
  return {team, Covariance(parameters, dim).records(data.positions), dim, std::lround(neighbours)};
}

Index default_probes(Index size)
{
  return std::clamp<Index>(large_set / size, 4, 32);
}

Evaluation exact_likelihood(const Team &team, const Matrices &matrices, const Data &data, const Covariance &covariance,
                            const Conditioning &conditioning, Index probes)
{
  if (data.size() <= first_group_size) return local_likelihood(team, data, covariance, conditioning, 1);
  SparseFactor factor(conditioning);
  Evaluation result = local_likelihood(team, data, covariance, conditioning, 1, &factor);
  if (matrices.is_dense(data.size())) evaluate_densely(team, data, covariance, result);
  else ProbedGradient(team, matrices.compressor, data, covariance, factor, probes).evaluate(result);
  return result;
}

} // namespace h2::gp
