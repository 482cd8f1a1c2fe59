#include "pc/coarsening.hpp"

#include "core/pivoted_lq.hpp"
#include "core/random.hpp"
#include "sys/phases.hpp"

#include <numeric>

namespace h2 {

namespace {

struct BoxBasis {
  Matrix U;
  std::vector<int> rest;
  Real log_determinant = 0;
  bool coupled = false;
  Real isolated_scale = 0;
};

// The range of a lower trapezoidal L, whose rows are the unknowns `order`. U replaces the first of them.
BoxBasis basis_from(const std::vector<int> &order, ConstView L)
{
  BoxBasis basis{Matrix(L.rows, L.cols), {order.begin() + L.cols, order.end()}};
  std::sort(basis.rest.begin(), basis.rest.end());
  for (Index j = 0; j < L.cols; ++j) {
    const Scalar inverse = 1.0 / L(j, j);
    for (Index i = 0; i < L.rows; ++i) basis.U(order[i], j) = inverse * L(i, j);
  }
  basis.log_determinant = -orthonormalize(basis.U); // the pivot rows were a unit triangle
  return basis;
}

// Pivoted Cholesky of the semidefinite K = B - nugget I, until the trace of the rest is small beside `share`; nothing if
// that takes more than `limit` steps. Up to the rank `cheap`, further steps cost less than the iterations that they save.
std::optional<BoxBasis> leading_range(const Matrix &B, Real nugget, Real share, Index cheap, Index limit)
{
  constexpr Real needed = 0.3, wished = 1e-3;
  const Index m = B.rows();
  std::vector<int> order(m);
  std::iota(order.begin(), order.end(), 0);
  std::vector<Real> diagonal(m);
  for (Index i = 0; i < m; ++i) diagonal[i] = std::max(0.0, std::real(B(i, i)) - nugget);
  const Real rounding = 16 * epsilon * std::reduce(diagonal.begin(), diagonal.end(), nugget * static_cast<Real>(m));
  const auto threshold = [&](Index rank) { return std::max((rank < cheap ? wished : needed) * share, rounding); };
  Matrix L(m, limit);
  Index k = 0;
  for (; std::reduce(diagonal.begin() + k, diagonal.end()) > threshold(k); ++k) {
    if (k == limit) return {};
    const Index pivot = std::max_element(diagonal.begin() + k, diagonal.end()) - diagonal.begin();
    std::swap(order[k], order[pivot]), std::swap(diagonal[k], diagonal[pivot]);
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

  BoxBasis basis = basis_from(order, L.view().columns(0, k));
  Matrix U_rest(m - k, k);
  for (Index j = 0; j < k; ++j)
    for (Index i = k; i < m; ++i) U_rest(i - k, j) = basis.U(order[i], j);
  Real energy = -std::real(dot(U_rest, product(rest, U_rest))); // the trace of K on the orthogonal complement of U
  for (Index i = 0; i < m - k; ++i) energy += std::real(rest(i, i));
  basis.isolated_scale = nugget + energy / static_cast<Real>(m - k);
  return basis;
}

// The size of a box's weak modes: a low quantile of the pivots of its diagonal block.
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
  const auto quantile = pivots.begin() + B.rows() / 4;
  std::nth_element(pivots.begin(), quantile, pivots.end());
  return *quantile;
}

class Splitter {
public:
  Splitter(const Levels &levels, const CycleSettings &settings) : levels_(levels), tree_(*levels.tree()), settings_(settings) {}

  // The boxes beyond those that touch t, or the farthest ones if there are too few of them.
  std::vector<Index> ring(Index t, std::span<const Index> nearest) const
  {
    constexpr Real least_gap = 0.35; // in diameters
    const Bounds &own = tree_.bounds(levels_.depth(), t);
    std::vector<Index> boxes;
    for (Index i = 0; i < length(nearest); ++i)
      if (4 * i >= 3 * length(nearest) - 3 || own.gap(tree_.bounds(levels_.depth(), nearest[i])) > least_gap * own.diameter())
        boxes.push_back(nearest[i]);
    return boxes;
  }

  // If the kernel has next to no energy on the complement, only the nugget is left there, and that couples to no other
  // box. What energy there is may add up over all the boxes.
  std::optional<BoxBasis> isolating_basis(const Matrix &B) const
  {
    constexpr Index most = 64; // unless the boxes are so few that the next level is nearly the top
    if (levels_.nugget() == 0 || settings_.rank || settings_.neighbors) return {};
    const Index boxes = box_count(levels_.depth()), m = B.rows();
    const Index limit = std::min(17 * m / 20, boxes > 64 ? most : m), cheap = std::min<Index>(limit, boxes > 16 ? 32 : 96);
    return leading_range(B, levels_.nugget(), levels_.nugget() / static_cast<Real>(boxes), cheap, limit);
  }

  BoxBasis screening_basis(Index t, const Matrix &B, std::span<const Index> far_boxes)
  {
    // The time to solution is flat within a factor of three of this ratio, from exponential to Matern 5/2 kernels.
    constexpr Real strong = 6;
    constexpr Index least = 3, most = 48;
    const Index m = B.rows();
    const Real weak = weak_scale(B, levels_.is_definite());
    const Matrix F = levels_.far_sample(t, far_boxes, std::max(m, 2 * settings_.rank.value_or(12)));
    copy(F, lq_.prepare(m, F.cols()));
    lq_.start();
    const Real rounding = 64 * epsilon * lq_.norm();
    lq_.advance(rounding, settings_.rank.value_or(least));
    if (!settings_.rank) {
      lq_.advance(std::max(strong * weak, rounding), most);
      if (5 * lq_.rank() > 4 * m && m <= most) return {Matrix::identity(m), {}}; // too little is left to smooth
    }
    return basis_from(lq_.order(), lq_.lower());
  }

  Matrix diagonal_block(Index t) const
  {
    Matrix B(levels_.size(t), levels_.size(t));
    levels_.block(t, t, B);
    return B;
  }

  BoxBasis basis(Index t, std::span<const Index> nearest)
  {
    const Index m = levels_.size(t);
    if (m == 0) return {};
    const Matrix B = diagonal_block(t);
    if (auto isolating = isolating_basis(B)) return std::move(*isolating);
    if (box_count(levels_.depth()) <= fewest_screened_boxes) return {Matrix::identity(m), {}};
    BoxBasis result = screening_basis(t, B, ring(t, nearest));
    result.coupled = !result.rest.empty();
    return result;
  }

private:
  const Levels &levels_;
  const ClusterTree &tree_;
  const CycleSettings &settings_;
  PivotedLQ lq_;
};

} // namespace

Error breakdown(bool definite)
{
  return {Fault::breakdown, definite ? "A Cholesky factorization broke down" : "An LU factorization met a zero pivot"};
}

Splitting split_boxes(Levels &levels, const BoxLists &nearest, const CycleSettings &settings)
{
  const Timed timed(Phase::coarsening);
  const Partition &partition = levels.tree()->partition();
  const Range owned = partition.owned(levels.depth());
  levels.reach(nearest.members());
  Splitting splitting{std::make_shared<PerBox<Matrix>>(partition, levels.depth()), {partition, levels.depth()}};
  partition.comm().together([&] {
    Splitter splitter(levels, settings);
    for (const Index t : each(owned)) {
      BoxBasis basis = splitter.basis(t, nearest[t]);
      splitting.coupled.push_back(basis.coupled);
      splitting.isolated_scale.push_back(basis.rest.empty() ? levels.nugget() : basis.isolated_scale);
      (*splitting.U)[t] = std::move(basis.U), splitting.rest[t] = std::move(basis.rest);
      splitting.log_determinant += basis.log_determinant;
    }
  });
  splitting.isolated = partition.comm().all(std::ranges::all_of(splitting.isolated_scale, [](Real scale) { return scale > 0; }));
  return splitting;
}

bool boxes_seem_isolated(const Levels &levels, const CycleSettings &settings)
{
  const Partition &partition = levels.tree()->partition();
  const Index boxes = box_count(levels.depth()), trials = std::min<Index>(boxes, 16);
  bool isolated = true;
  partition.comm().together([&] {
    const Splitter splitter(levels, settings);
    for (Index trial = 0; trial < trials && isolated; ++trial)
      if (const Index t = boxes / trials * trial + random_below(boxes / trials, hash(trial)); partition.owned(levels.depth()).contains(t))
        isolated = splitter.isolating_basis(splitter.diagonal_block(t)).has_value();
  });
  return partition.comm().all(isolated);
}

PerBox<Matrix> full_bases(const Levels &levels)
{
  const Timed timed(Phase::coarsening);
  const Partition &partition = levels.tree()->partition();
  PerBox<Matrix> U(partition, levels.depth());
  partition.comm().together([&] {
    PivotedLQ lq;
    for (const Index t : each(U.owned())) {
      const Matrix F = levels.far_basis(t);
      copy(F, lq.prepare(F.rows(), F.cols()));
      lq.start();
      lq.advance(1e-13 * lq.norm(), F.rows());
      U[t] = basis_from(lq.order(), lq.lower()).U;
    }
  });
  return U;
}

} // namespace h2
