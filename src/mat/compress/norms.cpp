#include "mat/compress/norms.hpp"

#include "mat/compress/exact_rows.hpp"
#include "mat/compress/quantile.hpp"

#include <numeric>

namespace h2 {

namespace {

// What the rows of a sample are like, judged by some columns from all over.
struct Bulk {
  std::vector<Real> ceilings; // of each row: a squared entry above it is huge
  Real distance = 0;          // the median
  bool dies_away = false;     // in most rows
  bool grows = false;         // likewise
};

// An entry far above its row's median is huge, unless the kernel dies away: the nearest entries are then all that the row has.
Bulk find_bulk(const Kernel &kernel, PointsView targets, const ClusterTree &cols)
{
  constexpr Real huge = 1024; // times the median; under a kernel that falls, the few nearest entries are always large
  const Points sources = spread_points(cols, good_sample, -6);
  const Index m = targets.size, n = sources.size(), dim = cols.format().dim;
  const Matrix entries = entries_everywhere(kernel, cols.comm(), targets, sources);
  Bulk bulk;
  std::vector<Real> distances;
  Index growing = 0;
  for (Index i = 0; i < m; ++i) {
    std::vector<std::pair<Real, Real>> by_distance;
    for (Index j = 0; j < n; ++j) {
      distances.push_back(std::sqrt(squared_distance(targets[i], sources[j], dim)));
      if (entries(i, j) != Scalar(0)) by_distance.emplace_back(distances.back(), std::abs(entries(i, j)));
    }
    std::ranges::sort(by_distance);
    std::vector<Real> sizes(by_distance.size());
    std::ranges::transform(by_distance, sizes.begin(), &std::pair<Real, Real>::second);
    const Real near = median(std::span(sizes).first(sizes.size() / 2)), far = median(std::span(sizes).subspan(sizes.size() / 2));
    const bool dies_away = 2 * length(sizes) <= n || near > steepest_fall * far;
    growing += near < far ? 1 : 0;
    bulk.ceilings.push_back(dies_away ? infinity : std::pow(huge * median(sizes), 2));
  }
  bulk.distance = median(distances);
  bulk.dies_away = 2 * std::ranges::count(bulk.ceilings, infinity) > m;
  bulk.grows = 2 * growing > m;
  return bulk;
}

// Squared norms of rows, with all their entries and without the huge ones.
struct RowNorms {
  std::vector<Real> whole, usual;
};

// A diagonal entry is not huge while it is of the size of its row's sum, as in an integral equation of the second kind or a hypersingular
// one.
RowNorms norms_of_rows(const Kernel &kernel, PointsView targets, const ClusterTree &cols, const std::vector<Real> &ceilings, bool one_set)
{
  enum Part { below_ceiling, above_ceiling, diagonal, parts };
  const Index *ids = cols.points().ids;
  const Matrix squares = sum_along_rows(kernel, false, targets, cols, parts, [&](Range range, ConstView entries, View sums) {
    for (Index j = 0; j < range.size; ++j)
      for (Index i = 0; i < targets.size; ++i) {
        const Real square = squared(entries(i, j));
        const bool is_diagonal = one_set && targets.ids[i] == ids[range.first + j];
        sums(i, square <= ceilings[i] ? below_ceiling : is_diagonal ? diagonal : above_ceiling) += square;
      }
  });
  constexpr Real largest_diagonal = 4; // times N times the norm of the rest of its row
  RowNorms norms;
  for (Index i = 0; i < targets.size; ++i) {
    const Real bulk = std::real(squares(i, below_ceiling)), own = std::real(squares(i, diagonal));
    norms.whole.push_back(bulk + own + std::real(squares(i, above_ceiling)));
    if (bulk > 0)
      norms.usual.push_back(std::sqrt(own / bulk) <= largest_diagonal * static_cast<Real>(cols.point_count()) ? bulk + own : bulk);
  }
  return norms;
}

} // namespace

Norms estimate_norms(const Kernel &kernel, const ClusterTree &rows, const ClusterTree &cols, bool one_set)
{
  constexpr Real common_spread = 5; // the rows of an ordinary matrix differ by less, and its error leaves about that much room
  constexpr Real far_beyond = 8;    // times the median distance, which is about a third of a box's diagonal
  if (rows.point_count() == 0 || cols.point_count() == 0) return {};
  const auto all_rows = static_cast<Real>(rows.point_count());
  Norms norms;
  for (const Index count : {fair_sample, fair_sample * fair_sample}) {
    const Points targets = spread_points(rows, count, -1);
    const Bulk bulk = find_bulk(kernel, targets, cols);
    auto [squares, usual] = norms_of_rows(kernel, targets, cols, bulk.ceilings, one_set);
    const Real total = std::accumulate(squares.begin(), squares.end(), 0.0);
    require(std::isfinite(total), Fault::not_finite,
            "The squares of the entries overflow. Scale the kernel, and give its size to MatH2SetVariance()");
    std::ranges::sort(squares);
    const Index kept = length(squares) - std::min(fair_sample, length(squares)) / 4; // the largest might stand for far too many
    const Real mean = std::accumulate(squares.begin(), squares.begin() + kept, 0.0) / static_cast<Real>(kept);
    const Real whole = std::sqrt(mean * all_rows), smaller = std::sqrt(lower_quartile(usual) * all_rows);
    const bool differ = whole > common_spread * smaller;
    const bool has_outliers = domain_of(rows, cols).diameter() > far_beyond * bulk.distance;
    const bool is_uneven = differ && smaller > 0 && !bulk.dies_away;
    norms = {whole, is_uneven ? smaller : whole, is_uneven, differ, has_outliers, bulk.dies_away, bulk.grows};
    if (total <= fair_sample * mean * static_cast<Real>(length(squares))) break; // else the rows left out hold nearly all
  }
  // A covariance has no entry above its variance, and a row that is small beside that says only that its point is far from the others.
  if (kernel.traits.definite && kernel.traits.is_stationary()) return {norms.whole, norms.whole};
  return norms;
}

} // namespace h2
