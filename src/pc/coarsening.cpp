#include "pc/coarsening.hpp"

#include "sys/phases.hpp"
#include "tree/nearest.hpp"

#include <numeric>

namespace h2 {

namespace {

// Pivoted Cholesky of the semidefinite K = B - nugget I, until the trace of the rest is below `allowed`; nothing if that takes
// more than `limit` steps.
std::optional<Split> leading_range(const Matrix &B, Real nugget, Real allowed, Index limit)
{
  // While half the limit is not reached, the steps to this part of the trace cost less than the iterations that they save.
  static const Real wished = tune("WISHED", 3e-3);
  const Index m = B.rows();
  std::vector<int> order(m);
  std::iota(order.begin(), order.end(), 0);
  std::vector<Real> diagonal(m);
  for (Index i = 0; i < m; ++i) diagonal[i] = std::max(0.0, std::real(B(i, i)) - nugget);
  const Real rounding = 16 * epsilon * std::reduce(diagonal.begin(), diagonal.end(), nugget * static_cast<Real>(m));
  const auto threshold = [&](Index rank) { return std::max((2 * rank < limit ? wished : 1) * allowed, rounding); };
  Matrix L(m, limit);
  Index k = 0;
  for (; std::reduce(diagonal.begin() + k, diagonal.end()) > threshold(k); ++k) {
    if (k == limit) return {};
    const Index pivot = std::max_element(diagonal.begin() + k, diagonal.end()) - diagonal.begin();
    std::swap(order[k], order[pivot]);
    std::swap(diagonal[k], diagonal[pivot]);
    for (Index j = 0; j < k; ++j) std::swap(L(k, j), L(pivot, j));
    const View column = L.view().block(k + 1, k, m - k - 1, 1);
    std::fill_n(&L(0, k), k, Scalar(0));
    for (Index i = k + 1; i < m; ++i) L(i, k) = B(order[i], order[k]);
    multiply_add(-1, L.view().block(k + 1, 0, m - k - 1, k), L.view().block(k, 0, 1, k), Op::adjoint, column);
    L(k, k) = std::sqrt(diagonal[k]);
    scale(1.0 / L(k, k), column);
    for (Index i = k + 1; i < m; ++i) diagonal[i] = std::max(0.0, diagonal[i] - squared(L(i, k)));
  }
  // The trace bounds the rest only if K is indeed semidefinite, which a singular kernel with its diagonal in the nugget is not.
  Matrix rest(m - k, m - k);
  for (Index j = k; j < m; ++j)
    for (Index i = k; i < m; ++i) rest(i - k, j - k) = B(order[i], order[j]) - (i == j ? nugget : 0);
  const ConstView below = L.view().block(k, 0, m - k, k);
  multiply_add(-1, below, below, Op::adjoint, rest);
  if (std::sqrt(squared_norm(rest)) > 4 * threshold(limit)) return {};

  Split split = split_from(order, L.view().columns(0, k));
  Matrix U_rest(m - k, k);
  for (Index j = 0; j < k; ++j)
    for (Index i = k; i < m; ++i) U_rest(i - k, j) = split.U(order[i], j);
  Real energy = -std::real(dot(U_rest, product(rest, U_rest))); // the trace of K on the orthogonal complement of U
  for (Index i = 0; i < m - k; ++i) energy += std::real(rest(i, i));
  return Split{std::move(split.U), {}, 0, std::max(nugget + energy / static_cast<Real>(m - k), nugget / 2)};
}

// The size of a box's weak modes: the lower quartile of the pivots of its diagonal block.
Real weak_scale(const Matrix &B, bool definite)
{
  std::vector<Real> pivots(B.rows());
  Matrix factors = B;
  if (definite) {
    if (!cholesky(factors)) throw breakdown(true);
    for (Index i = 0; i < B.rows(); ++i) pivots[i] = squared(factors(i, i));
  } else {
    const LU lu(std::move(factors));
    for (Index i = 0; i < B.rows(); ++i) pivots[i] = lu.pivot(i);
  }
  const auto quartile = pivots.begin() + B.rows() / 4;
  std::nth_element(pivots.begin(), quartile, pivots.end());
  return *quartile;
}

// The rule for the top level. Eliminating `count` of n unknowns takes count n^2 flops off the dense factorization of all that
// is left; a local problem costs the cube of its size, at a lower rate and with iterations on top.
bool pays(Index local_size, Index count, Index n)
{
  static const Real price = tune("PRICE", 1);
  return price * std::pow(local_size, 3) < static_cast<Real>(count) * std::pow(n, 2);
}

const Index usual_neighbors = tune("USUAL", 6); // whole boxes in an ordinary local problem
const Index candidates = tune("CANDIDATES", 40);     // a box in a volume touches 26

} // namespace

Coarsening::Coarsening(GalerkinLevels &levels, const CycleSettings &settings) : levels_(levels), tree_(*levels.shared_tree()), settings_(settings)
{
  const Timed timed(Phase::coarsening);
  if (levels.nugget() == 0) return;
  tree_.comm().together([&] {
    for (const Index leaf : levels.smooth_leaves())
      if (auto split = isolate(leaf, levels.leaf_block(leaf))) isolated_leaves_[leaf] = std::move(*split);
  });
}

bool Coarsening::awaits_its_leaf(Index t) const
{
  const auto next = isolated_leaves_.lower_bound(t);
  return next != isolated_leaves_.begin() && tree_.cell(std::prev(next)->first).positions.overlaps(tree_.cell(t).positions);
}

// What energy the kernel has on the complements may add up over all boxes, so each gets its points' share of the nugget.
std::optional<Split> Coarsening::isolate(Index t, const Matrix &B) const
{
  static const Real part_of_nugget = tune("PART", 0.3);
  static const Index highest = tune("HIGHEST", 96); // rank
  static const Real keep = tune("KEEP", 0.85);
  if (levels_.nugget() == 0) return {};
  const Real share = static_cast<Real>(tree_.cell(t).positions.size) / static_cast<Real>(tree_.point_count());
  return leading_range(B, levels_.nugget(), part_of_nugget * share * levels_.nugget(), std::min<Index>(keep * B.rows(), highest));
}

// The rule for the rank: U holds what couples to the boxes that lie around more strongly than the box's weak modes couple to
// themselves. A box that would keep over half its unknowns waits for its parent, unless it is large already.
std::optional<Split> Coarsening::screen(Index t, const Matrix &B, std::span<const Index> nearest, Index unknowns)
{
  static const Real strong = tune("STRONG", 6);     // the time to solution is flat within a factor of three of this ratio
  static const Real least_gap = tune("GAP", 0.35); // in diameters, to the boxes around; the last quarter of the nearest always count
  static const Index least_rank = tune("LEAST", 3), large = tune("LARGE", 128);
  static const Real half = tune("HALF", 0.5);
  const Index m = B.rows();
  const Bounds &own = tree_.cell(t).bounds;
  std::vector<Index> around;
  for (Index i = 0; i < length(nearest); ++i)
    if (4 * (i + 1) > 3 * length(nearest) || own.gap(tree_.cell(nearest[i]).bounds) > least_gap * own.diameter()) around.push_back(nearest[i]);
  const Matrix F = levels_.far_sample(t, around, m);
  copy(F, lq_.prepare(m, F.cols()));
  lq_.start();
  const Real rounding = rounding_noise * lq_.norm();
  lq_.advance(rounding, settings_.rank.value_or(least_rank));
  if (!settings_.rank) {
    const Real threshold = std::max(strong * weak_scale(B, levels_.is_definite()), rounding);
    lq_.advance(threshold, half * m);
    if (lq_.residual() > threshold && (m < large || !pays(length(nearest) * m / 2, m / 2, unknowns))) return {};
  }
  return split_from(lq_.order(), lq_.lower());
}

Split Coarsening::with_required(Index t, Split split) const
{
  const Matrix &required = levels_.required(t);
  if (required.cols() == 0) return split;
  Matrix columns(required.rows(), required.cols() + split.U.cols());
  copy(split.U, columns.view().columns(required.cols(), split.U.cols()));
  for (Index j = 0; j < required.cols(); ++j) {
    const View column = columns.view().columns(j, 1);
    copy(required.view().columns(j, 1), column);
    if (const Real norm = std::sqrt(squared_norm(column)); norm > 0) scale(1 / norm, column);
  }
  Split wider = split_spanning(columns);
  return split.isolated_scale > 0 ? Split{std::move(wider.U), {}, 0, split.isolated_scale} : wider;
}

BandSplits Coarsening::split(const ClusterTree::Band &band, Index unknowns)
{
  static const Index smallest_box = tune("SMALLEST", 12); // unknowns; with fewer, too much of the time goes into bookkeeping
  const Timed timed(Phase::coarsening);
  BandSplits result;
  const auto diagonal_block = [&](Index t) {
    Matrix B(levels_.size(t), levels_.size(t));
    levels_.block(t, t, B);
    return B;
  };
  const auto accept = [&](Index t, std::optional<Split> split) {
    if (split) split = with_required(t, std::move(*split));
    return split && split->U.cols() < split->U.rows() && result.splits.emplace(t, std::move(*split)).second;
  };

  std::vector<Index> coupled;
  std::vector<Matrix> blocks;
  tree_.comm().together([&] {
    for (const Index t : band.cells) {
      const Index m = levels_.size(t);
      if (awaits_its_leaf(t)) continue;
      if (const auto leaf = isolated_leaves_.find(t); leaf != isolated_leaves_.end()) accept(t, std::move(leaf->second));
      else if (m >= smallest_box && pays(m, m, unknowns)) {
        Matrix B = diagonal_block(t);
        if (accept(t, isolate(t, B)) || m < 2 * settings_.rank.value_or(0) || !pays(usual_neighbors * m, m, unknowns)) continue;
        coupled.push_back(t);
        blocks.push_back(std::move(B));
      }
    }
  });
  if (tree_.comm().all(coupled.empty())) return result;

  auto nearest = nearest_cells(tree_, levels_.cut(), coupled, std::max(candidates, settings_.neighbors.value_or(0)));
  std::vector<Index> remote;
  for (const std::vector<Index> &list : nearest) std::ranges::copy_if(list, std::back_inserter(remote), [&](Index s) { return !tree_.owns(s); });
  levels_.reach(remote);
  tree_.comm().together([&] {
    for (Index i = 0; i < length(coupled); ++i)
      if (accept(coupled[i], screen(coupled[i], blocks[i], nearest[i], unknowns))) result.nearest[coupled[i]] = std::move(nearest[i]);
  });
  return result;
}

} // namespace h2
