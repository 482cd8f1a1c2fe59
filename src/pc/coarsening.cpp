#include "pc/coarsening.hpp"

#include "core/pivoted_lq.hpp"
#include "core/tune.hpp"
#include "sys/phases.hpp"

namespace h2 {

namespace {

struct BoxBasis {
  Matrix U;
  std::vector<int> rest;
  Real log_determinant = 0;
};

// The range of the factorization so far. Its pivot rows are the unknowns that U replaces.
BoxBasis basis_from(const PivotedLQ &lq)
{
  const std::vector<int> order = lq.order();
  const Matrix L = lq.lower();
  BoxBasis basis{Matrix(L.rows(), L.cols()), {order.begin() + L.cols(), order.end()}};
  std::sort(basis.rest.begin(), basis.rest.end());
  for (Index j = 0; j < L.cols(); ++j) {
    const Scalar inverse = 1.0 / L(j, j);
    for (Index i = 0; i < L.rows(); ++i) basis.U(order[i], j) = inverse * L(i, j);
  }
  basis.log_determinant = -orthonormalize(basis.U); // the pivot rows were a unit triangle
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
  static const Real q = tune("QUANT", 0.25);
  const auto quantile = pivots.begin() + Index(q * B.rows());
  std::nth_element(pivots.begin(), quantile, pivots.end());
  return *quantile;
}

// |Q^H B Q - mu I|_F / |mu| for the best mu, where Q is the orthogonal complement of U. It is small where the kernel is
// so smooth that only the nugget is left on Q, which then couples to no other box.
Real unevenness(Matrix B, const Matrix &U)
{
  const Matrix adjoint = copy_of(U, Op::adjoint);
  multiply_add(-1, product(B, U), adjoint, Op::plain, B);
  multiply_add(-1, U, product(adjoint, B), Op::plain, B);
  Scalar trace = 0;
  for (Index i = 0; i < B.rows(); ++i) trace += B(i, i);
  const Real mu = std::abs(trace) / static_cast<Real>(B.rows() - U.cols());
  if (!(mu > 0)) return infinity;
  scale(1 / mu, B);
  return std::sqrt(std::max(0.0, squared_norm(B) - static_cast<Real>(B.rows() - U.cols())));
}

class Splitter {
public:
  Splitter(const Levels &levels, const CycleSettings &settings) : levels_(levels), tree_(*levels.tree()), settings_(settings) {}

  // The boxes beyond those that touch t, or the farthest ones if there are too few of them.
  std::vector<Index> ring(Index t, std::span<const Index> nearest) const
  {
    static const Real g = tune("RING", 0.35);
    const Bounds &own = tree_.bounds(levels_.depth(), t);
    std::vector<Index> boxes;
    for (Index i = 0; i < length(nearest); ++i)
      if (4 * i >= 3 * length(nearest) - 3 || own.gap(tree_.bounds(levels_.depth(), nearest[i])) > g * own.diameter())
        boxes.push_back(nearest[i]);
    return boxes;
  }

  Index neighbor_count(Index t, std::span<const Index> nearest) const
  {
    if (settings_.neighbors) return std::min(*settings_.neighbors, length(nearest));
    static const Real g = tune("TOUCH", 0.25);
    static const Index least = tune("NMIN", 8), most = tune("NMAX", 14);
    const Bounds &own = tree_.bounds(levels_.depth(), t);
    Index count = 0;
    for (const Index s : nearest) {
      const Bounds &other = tree_.bounds(levels_.depth(), s);
      count += own.gap(other) <= g * std::max(own.diameter(), other.diameter()) ? 1 : 0;
    }
    return std::min(std::clamp(count, least, most), length(nearest));
  }

  // Sets `isolated` if the complement needs no neighbours.
  BoxBasis basis(Index t, std::span<const Index> far_boxes, bool &isolated)
  {
    static const Real tau = tune("TAU", 2), delta = tune("DELTA", 0.01), whole = tune("WHOLE", 0.8);
    static const Index cap = tune("CAP", 64), floor = tune("FLOOR", 3);
    const Index m = levels_.size(t);
    isolated = false;
    if (m == 0) return {};
    Matrix B(m, m);
    levels_.block(t, t, B);
    const Real weak = weak_scale(B, levels_.is_definite());
    const Matrix F = levels_.far_sample(t, far_boxes, std::max(m + m / 2, 2 * settings_.rank.value_or(12)));
    copy(F, lq_.prepare(m, F.cols()));
    lq_.start();
    const Real rounding = 64 * epsilon * lq_.norm();
    lq_.advance(rounding, settings_.rank.value_or(floor));
    if (!settings_.rank) {
      lq_.advance(std::max(tau * weak, rounding), cap);
      if (lq_.rank() > whole * m && m <= cap) return {Matrix::identity(m), {}};
    }
    BoxBasis result = basis_from(lq_);
    if (settings_.neighbors || result.rest.size() < 2 || lq_.norm() < 10 * weak) return result;
    const Real uneven = unevenness(B, result.U);
    isolated = uneven <= delta;
    static const Real retry = tune("RETRY", 0.5);
    if (isolated || uneven > retry || settings_.rank) return result;
    lq_.advance(std::max(lq_.residual() * 0.3 * delta / uneven, rounding), std::min<Index>(cap, whole * m));
    BoxBasis larger = basis_from(lq_);
    isolated = larger.rest.size() >= 2 && unevenness(B, larger.U) <= delta;
    return isolated ? larger : result;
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

Index candidate_count(Index dim, const CycleSettings &settings)
{
  static const Index c = tune("CAND", 0);
  return std::max<Index>(c ? c : dim <= 2 ? 24 : 36, settings.neighbors.value_or(0) + 8);
}

Splitting split_boxes(Levels &levels, const BoxLists &nearest, const CycleSettings &settings)
{
  const Timed timed(Phase::coarsening);
  const Partition &partition = levels.tree()->partition();
  const Range owned = partition.owned(levels.depth());
  levels.reach(nearest.members());
  Splitting splitting{{partition, levels.depth()}, {partition, levels.depth()}, BoxLists(owned.first)};
  partition.comm().together([&] {
    Splitter splitter(levels, settings);
    for (const Index t : each(owned)) {
      bool isolated = false;
      BoxBasis basis = splitter.basis(t, splitter.ring(t, nearest[t]), isolated);
      const auto chosen = nearest[t].first(isolated || basis.rest.empty() ? 0 : splitter.neighbor_count(t, nearest[t]));
      std::vector<Index> neighbors(chosen.begin(), chosen.end());
      std::sort(neighbors.begin(), neighbors.end());
      for (const Index s : neighbors) splitting.neighbors.add(s);
      splitting.neighbors.end_list();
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
      U[t] = basis_from(lq).U;
    }
  });
  return U;
}

} // namespace h2
