#include "mat/compress/verification.hpp"

#include "core/random.hpp"
#include "mat/compress/entry_table.hpp"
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

// Products of K~ D with random signs, and the norms of its rows that they suggest. One can miss an error of low rank. With a rough sample
// of them, the least of many equal rows looks 4 to 7 times smaller than it is.
class Probes {
public:
  // With no weights, D is the identity.
  Probes(Oriented K, Index count, const std::vector<Real> &weights, Index seed)
      : K_(K), seed_(seed), X_(count, K.cols().positions().size), Y_(count, K.rows().positions().size)
  {
    const auto draw = [&, first = hash(seed, K.transposed) + K.cols().positions().first](Index j) {
      const std::uint64_t bits = scramble(first + j);
      for (Index k = 0; k < count; ++k) X_(k, j) = random_sign(bits >> static_cast<unsigned>(k)) * (weights.empty() ? 1 : weights[j]);
    };
    parallel_for(X_.cols(), draw, long_run);
    K.matrix.multiply(K.transposed, X_, Y_);
    require(comm().all(std::all_of(Y_.data(), Y_.data() + Y_.view().count(), is_finite)), Fault::not_finite,
            "A product with the compressed matrix overflows. Scale the coordinates or the kernel");
    norms_ = magnitudes(count, Y_.cols(), Y_.view());
  }

  // From `count` rows from all over, and the largest.
  MeasuredError whole_error(Index count) const
  {
    // Rows that lead only by a few near entries, which are exact, hold no more of the error than any others.
    constexpr Real noticeable = 1.0 / 32;
    RowSample sample = sample_rows(K_.rows().point_count(), count, seed_);
    const bool has_leading_rows = add_largest_rows(K_.rows(), norms_, sample);
    const Matrix exact = multiply_rows(K_.matrix.kernel(), K_.transposed, gather_points(K_.rows(), sample), K_.cols(), X_, true);
    Real error = 0, in_chosen_rows = 0, norm = 0;
    for (Index k = 0; k < Y_.rows(); ++k) {
      const std::vector<Scalar> found = gather_values(K_.rows(), sample, Y_.view().block(k, 0, 1, Y_.cols()));
      for (Index i = 0; i < length(found); ++i) {
        error += sample.weights[i] * squared(found[i] - exact(i, k));
        in_chosen_rows += sample.weights[i] == 1 ? squared(found[i] - exact(i, k)) : 0;
        norm += sample.weights[i] * std::real(exact(i, Y_.rows()));
      }
    }
    return {norm > 0 ? std::sqrt(error / norm) : 0, std::sqrt(error / static_cast<Real>(Y_.rows())),
            has_leading_rows && in_chosen_rows >= noticeable * error};
  }

  // Whether the first product looks as if all rows had one norm. Its values are then about normal, so that a part p of them is under p
  // times their root mean square. Huge rows, and tiny ones, make far more so small.
  bool looks_even() const
  {
    constexpr Real small = 1.0 / 64, commonly = 6; // times as many, where rows differ by the usual few times
    constexpr Real rarely = 100;                   // one even matrix in so many has a value that is this far below its usual least
    const auto count = static_cast<Real>(K_.rows().point_count());
    const Real mean = std::sqrt(comm().sum(squared_norm(norms_)) / count);
    const auto count_under = [&](Real part) {
      Index under = 0;
      for (Index i = 0; i < Y_.cols(); ++i) under += std::abs(Y_(0, i)) < part * mean ? 1 : 0;
      return static_cast<Real>(comm().sum(under));
    };
    bool is_even = count_under(1 / (rarely * count)) == 0;
    for (Real part = small; part * count >= 1; part *= small) is_even = is_even && count_under(part) <= commonly * (part * count + 1);
    return is_even;
  }

  // Against direct sums, in rows from all over and in the smallest.
  BalancedError balanced_error(bool dies_away) const
  {
    RowSample sample = sample_rows(K_.rows().point_count(), fair_sample + rough_sample, seed_);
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
    for (Index i = 0; i < norms_.cols(); ++i) factors.push_back(norm(i) > least ? least / norm(i) : 1);
    return factors;
  }

private:
  enum Sum { product, square, moment, sum_count };
  static constexpr Real vanishing = 1e-120; // the square of a smaller row's error could underflow

  const Comm &comm() const { return K_.matrix.comm(); }
  Real norm(Index row) const { return std::real(norms_(0, row)); }
  Index dim() const { return K_.rows().format().dim; }
  Real root_of_rows() const { return std::sqrt(static_cast<Real>(K_.rows().point_count())); }

  // Those that came out as zero may have been dropped as negligible, and must not hide the least of the others.
  void add_smallest_rows(RowSample &sample) const
  {
    Matrix inverses(1, norms_.cols()), zeros(1, norms_.cols());
    for (Index i = 0; i < norms_.cols(); ++i) {
      inverses(0, i) = norm(i) > vanishing ? 1 / norm(i) : 0;
      zeros(0, i) = norm(i) == 0 ? 1 : 0;
    }
    add_largest_of_parts(K_.rows(), inverses, sample);
    if (comm().sum(squared_norm(zeros)) > 0) add_largest_of_parts(K_.rows(), zeros, sample);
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
    comm().min_each(nearest);
    std::vector<bool> within(points.size);
    for (Index i = 0; i < points.size; ++i) within[i] = nearest[i] * squares <= moments;
    return within;
  }

  Oriented K_;
  Index seed_;
  Matrix X_, Y_, norms_;
};

// Weights on rows and columns are undone in one sweep of Sinkhorn's iteration, and the row and the column of a far point in several. Each
// product, with K and K^T by turns, gives the weights of the next, and all but the first measure the error.
BalancedError measure_balanced_error(const Compressed &matrix, const Norms &norms, Index seed)
{
  constexpr int most_sweeps = 6;
  constexpr Real balanced = 8; // times the least norm, which the weights then leave to the smallest rows and columns
  const bool is_mirrored = matrix.symmetry() != Symmetry::none;
  std::vector<Real> weights;
  const auto measure = [&](bool transposed) {
    const Probes probes({matrix, transposed}, rough_sample, weights, seed);
    const BalancedError error = probes.balanced_error(norms.dies_away);
    weights = probes.weights(error.least_norm);
    return error;
  };
  if (!is_mirrored) measure(false);
  for (int sweep = 1;; ++sweep) {
    const BalancedError first = measure(true), of_rows = measure(false), of_cols = is_mirrored ? of_rows : first;
    const auto [least, most] = std::minmax(of_rows.least_norm, of_cols.least_norm);
    if (sweep == most_sweeps || most <= balanced * norms.least) return {std::max(of_rows.relative, of_cols.relative), least};
  }
}

// Whether some rows or columns may be too small to show in the norm of the whole error. Those of a stationary kernel differ only as their
// points lie.
bool may_hide_errors(const Compressed &matrix, const Norms &norms, const Probes &probes, Index seed)
{
  const KernelTraits &traits = matrix.kernel().traits;
  if (norms.is_uneven || norms.rows_differ) return true;
  if (traits.is_stationary() && !traits.differentiated) return norms.has_outliers && !norms.dies_away;
  return !probes.looks_even() || (matrix.symmetry() == Symmetry::none && !Probes({matrix, true}, 1, {}, seed).looks_even());
}

} // namespace

MeasuredError measure_error(const Compressed &matrix, Index checked_rows, Index seed)
{
  const Timed timed(Phase::verification);
  return Probes({matrix, false}, 1, {}, seed).whole_error(checked_rows);
}

// A small matrix gets several vectors and all its rows. One that is small in effect gets those vectors too.
std::pair<MeasuredError, BalancedError> verify(const Compressed &matrix, const Norms &norms, const MeasuredError &limit, Index attempt)
{
  constexpr Index careful_rows = 512, cheap_entries = 1500000;
  constexpr Real surely_under = 0.8; // times the limit, for a quick measurement
  const Timed timed(Phase::verification);
  const Index m = matrix.rows().tree().point_count(), n = matrix.cols().tree().point_count();
  if (m == 0 || n == 0) return {};
  constexpr Index part_of_callback = 32; // of whose rows a check takes one, since that adds to what may be all its entries
  const Kernel &kernel = matrix.kernel();
  const Index cheap_rows = cheap_entries / (n * kernel.traits.components), seed = 2 * attempt;
  const bool is_counted = cheap_rows < n && has_dear_entries(kernel);
  const Index rows = std::max(good_sample, is_counted ? std::min(cheap_rows, m / part_of_callback) : cheap_rows);
  const bool is_small = rows >= n;
  const Probes probes({matrix, false}, is_small ? rough_sample : 1, {}, seed);
  MeasuredError whole = probes.whole_error(rows);
  const Real excess = std::max(whole.relative / limit.relative, whole.absolute / limit.absolute);
  if ((!is_small || rows < m) && (whole.is_concentrated || excess > surely_under))
    whole = Probes({matrix, false}, is_small || whole.is_concentrated ? rough_sample : 1, {}, seed + 1)
                .whole_error(std::max(rows, careful_rows));
  return {whole, may_hide_errors(matrix, norms, probes, seed) ? measure_balanced_error(matrix, norms, seed) : BalancedError{}};
}

} // namespace h2
