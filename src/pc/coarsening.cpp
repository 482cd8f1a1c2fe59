#include "pc/coarsening.hpp"

#include "core/pivoted_lq.hpp"
#include "sys/phases.hpp"

#include <numeric>

namespace h2 {

namespace {

struct BoxBasis {
  Matrix U;
  std::vector<int> rest;
  Real log_determinant = 0;
  bool coupled = false;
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

// Pivoted Cholesky of the semidefinite K = B - nugget I, until the trace of the rest is at most `threshold`; nothing if
// that takes more than `limit` steps.
std::optional<BoxBasis> leading_range(const Matrix &B, Real nugget, Real threshold, Index limit)
{
  const Index m = B.rows();
  std::vector<int> order(m);
  std::iota(order.begin(), order.end(), 0);
  std::vector<Real> diagonal(m);
  for (Index i = 0; i < m; ++i) diagonal[i] = std::max(0.0, std::real(B(i, i)) - nugget);
  threshold = std::max(threshold, 16 * epsilon * std::accumulate(diagonal.begin(), diagonal.end(), nugget * static_cast<Real>(m)));
  Matrix L = Matrix::zeros(m, limit);
  Index k = 0;
  for (; std::accumulate(diagonal.begin() + k, diagonal.end(), 0.0) > threshold; ++k) {
    if (k == limit) return {};
    const Index pivot = std::max_element(diagonal.begin() + k, diagonal.end()) - diagonal.begin();
    std::swap(order[k], order[pivot]), std::swap(diagonal[k], diagonal[pivot]);
    for (Index j = 0; j < k; ++j) std::swap(L(k, j), L(pivot, j));
    const View column = L.view().block(k + 1, k, m - k - 1, 1);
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
  if (std::sqrt(squared_norm(rest)) > 4 * threshold) return {};
  return basis_from(order, L.view().columns(0, k));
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
    constexpr Real energy = 0.3; // of all the boxes together, in nuggets
    constexpr Index most = 64;   // unless the boxes are so few that the next level is nearly the top
    if (levels_.nugget() == 0 || settings_.rank || settings_.neighbors) return {};
    const Index boxes = box_count(levels_.depth()), m = B.rows();
    const Index limit = std::min(17 * m / 20, boxes > 64 ? most : m);
    return leading_range(B, levels_.nugget(), energy * levels_.nugget() / static_cast<Real>(boxes), limit);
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

  BoxBasis basis(Index t, std::span<const Index> nearest)
  {
    const Index m = levels_.size(t);
    if (m == 0) return {};
    Matrix B(m, m);
    levels_.block(t, t, B);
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
  Splitting splitting{{partition, levels.depth()}, {partition, levels.depth()}};
  partition.comm().together([&] {
    Splitter splitter(levels, settings);
    for (const Index t : each(owned)) {
      BoxBasis basis = splitter.basis(t, nearest[t]);
      splitting.coupled.push_back(basis.coupled);
      splitting.U[t] = std::move(basis.U), splitting.rest[t] = std::move(basis.rest);
      splitting.log_determinant += basis.log_determinant;
    }
  });
  return splitting;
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
