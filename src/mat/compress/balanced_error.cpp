#include "mat/compress/balanced_error.hpp"

#include "core/random.hpp"
#include "mat/compress/exact_rows.hpp"
#include "sys/phases.hpp"

namespace h2 {

namespace {

// K or K^T.
struct Oriented {
  const Compressed &matrix;
  bool transposed;

  const ClusterTree &rows() const { return (transposed ? matrix.cols() : matrix.rows()).tree(); }
  const ClusterTree &cols() const { return (transposed ? matrix.rows() : matrix.cols()).tree(); }
};

// Products of K~ D with random signs, and the norms of its rows that they suggest.
class Probes {
public:
  // With no weights, D is the identity.
  Probes(Oriented K, const std::vector<Real> &weights, Index seed)
      : K_(K), seed_(seed), X_(count, K.cols().positions().size), Y_(count, K.rows().positions().size)
  {
    const std::uint64_t stream = hash(seed, K.transposed, -7);
    for (Index j = 0; j < X_.cols(); ++j) {
      const std::uint64_t bits = scramble(stream + K.cols().positions().first + j);
      for (Index k = 0; k < count; ++k) X_(k, j) = random_sign(bits >> static_cast<unsigned>(k)) * (weights.empty() ? 1 : weights[j]);
    }
    K.matrix.multiply(K.transposed, X_, Y_);
    for (Index i = 0; i < Y_.cols(); ++i) norms_.push_back(std::sqrt(squared_norm(Y_.view().columns(i, 1)) / count));
  }

  // Against direct sums, in rows from all over and in the smallest.
  BalancedError error(bool dies_away) const
  {
    constexpr Index spread_rows = 24;
    RowSample sample = sample_rows(K_.rows().point_count(), spread_rows, seed_);
    add_smallest_rows(sample);
    const Points points = gather_points(K_.rows(), sample);
    const Index m = points.size();
    const auto add_terms = [&](Range range, ConstView entries, View sums) {
      for (Index j = 0; j < range.size; ++j)
        for (Index i = 0; i < m; ++i) {
          const Scalar term = entries(i, j) * X_(0, range.first + j);
          sums(i, product) += term;
          sums(i, square) += squared(term);
          if (dies_away) sums(i, moment) += squared(term) * squared_distance(points[i], K_.cols().points()[range.first + j], dim());
        }
    };
    const Loan loan(K_.matrix.kernel());
    const Matrix exact = sum_along_rows(K_.matrix.kernel(), K_.transposed, points, K_.cols(), sum_count, add_terms);
    const std::vector<Scalar> found = gather_values(K_.rows(), sample, Y_);
    const std::vector<bool> counts = dies_away ? within_range(points, exact) : std::vector<bool>(m, true);
    Real errors = 0, counted = 0, least = infinity;
    for (Index i = 0; i < m; ++i) {
      const Real size = std::real(exact(i, square));
      if (!counts[i] || size <= vanishing * vanishing) continue;
      errors += squared(found[i] - exact(i, product)) / size;
      counted += 1;
      least = std::min(least, size);
    }
    return {std::sqrt(errors / std::max(counted, 1.0)), std::sqrt(least) * root_of_rows()};
  }

  // Factors that would bring the rows down to those of a matrix with this norm.
  std::vector<Real> weights(Real least_norm) const
  {
    const Real least = least_norm / root_of_rows();
    std::vector<Real> factors;
    for (const Real norm : norms_) factors.push_back(norm > least ? least / norm : 1);
    return factors;
  }

private:
  enum Sum { product, square, moment, sum_count };
  static constexpr Index count = 8;         // the least of many equal rows then looks 4 to 7 times smaller
  static constexpr Real vanishing = 1e-120; // the square of a smaller row's error could underflow

  Index dim() const { return K_.rows().format().dim; }
  Real root_of_rows() const { return std::sqrt(static_cast<Real>(K_.rows().point_count())); }

  // Those that came out as zero may have been dropped as negligible, and must not hide the least of the others.
  void add_smallest_rows(RowSample &sample) const
  {
    Matrix inverses(1, length(norms_)), zeros(1, length(norms_));
    for (Index i = 0; i < length(norms_); ++i) {
      inverses(0, i) = norms_[i] > vanishing ? 1 / norms_[i] : 0;
      zeros(0, i) = norms_[i] == 0 ? 1 : 0;
    }
    add_largest_of_parts(K_.rows(), inverses, sample);
    if (K_.matrix.comm().sum(squared_norm(zeros)) > 0) add_largest_of_parts(K_.rows(), zeros, sample);
  }

  // Whether each row has a column within the kernel's range: the root mean square distance of all their entries, weighted by their squares.
  std::vector<bool> within_range(PointsView points, ConstView sums) const
  {
    const PointsView cols = K_.cols().points();
    std::vector<Real> nearest(points.size, infinity);
    Real moments = 0, squares = 0;
    for (Index i = 0; i < points.size; ++i) {
      for (Index j = 0; j < cols.size; ++j) nearest[i] = std::min(nearest[i], squared_distance(points[i], cols[j], dim()));
      moments += std::real(sums(i, moment));
      squares += std::real(sums(i, square));
    }
    K_.matrix.comm().min_each(nearest);
    std::vector<bool> within(points.size);
    for (Index i = 0; i < points.size; ++i) within[i] = nearest[i] * squares <= moments;
    return within;
  }

  Oriented K_;
  Index seed_;
  Matrix X_, Y_;
  std::vector<Real> norms_; // of the owned rows
};

} // namespace

// Weights on rows and columns are undone in one sweep of Sinkhorn's iteration. The row and the column of a far point take several.
BalancedError measure_balanced_error(const Compressed &matrix, const Norms &norms, Index seed)
{
  constexpr int most_sweeps = 6;
  constexpr Real near_enough = 8; // times the least norm that is known
  const Timed timed(Phase::verification);
  if (matrix.rows().tree().point_count() == 0 || matrix.cols().tree().point_count() == 0) return {};
  const auto measure = [&](bool transposed) {
    std::vector<Real> weights;
    BalancedError error;
    for (int sweep = 0; sweep < most_sweeps && error.least_norm > near_enough * norms.least; ++sweep) {
      const Probes of_cols({matrix, !transposed}, weights, seed);
      const Probes of_rows({matrix, transposed}, of_cols.weights(of_cols.error(norms.dies_away).least_norm), seed);
      error = of_rows.error(norms.dies_away);
      weights = of_rows.weights(error.least_norm);
    }
    return error;
  };
  const BalancedError plain = measure(false), transposed = matrix.symmetry() != Symmetry::none ? plain : measure(true);
  return {std::max(plain.relative, transposed.relative), std::min(plain.least_norm, transposed.least_norm)};
}

} // namespace h2
