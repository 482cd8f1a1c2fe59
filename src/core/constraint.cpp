#include "core/constraint.hpp"

#include "core/pivoted_lq.hpp"
#include "core/scratch.hpp"

#include <cstring>
#include <numeric>
#include <utility>

namespace h2 {

Constraint::Constraint(ConstView C, Index kept) : others_(C.rows)
{
  constexpr Real small = 0x1p-8; // keeps a row from being a pivot
  std::iota(others_.begin(), others_.end(), 0);
  E_ = Matrix(C.rows, 0);
  if (C.count() == 0) return;
  PivotedLQ lq;
  const View Y = lq.prepare(C.rows, C.cols);
  copy(C, Y);
  scale(small, Y.block(C.rows - kept, 0, kept, C.cols));
  lq.start();
  lq.advance(rounding_noise * lq.norm(), std::min(C.cols, C.rows - kept));
  const std::vector<int> order = lq.order();
  const Index r = lq.rank();
  Matrix L = lq.lower();
  const View weights = L.view().block(r, 0, C.rows - r, r);
  solve_lower_from_right(L.view().block(0, 0, r, r), Op::plain, weights);

  anchors_.assign(order.begin(), order.begin() + r);
  std::vector<Index> place(C.rows);
  for (Index i = 0; i < C.rows; ++i) place[order[i]] = i - r;
  std::erase_if(others_, [&](int unknown) { return place[unknown] < 0; });
  const auto factor = [&](Index unknown) { return unknown >= C.rows - kept ? small : 1; };
  E_ = Matrix(free_size(), r);
  for (Index k = 0; k < r; ++k)
    for (Index i = 0; i < free_size(); ++i) E_(i, k) = weights(place[others_[i]], k) * (factor(anchors_[k]) / factor(others_[i]));
}

// Z^H A Z = A_oo - E A_ao - (A_oa - E A_aa) E^H.
void Constraint::reduce(Matrix &A, bool hermitian) const
{
  const Index n = free_size(), r = length(anchors_);
  if (r == 0) return;
  const auto entry = [&](Index i, Index j) { return hermitian && i < j ? conjugate(A(j, i)) : A(i, j); };
  const Scratch left(n, 2 * r), right(n, 2 * r), corner(r, r); // the update is left right^H
  for (Index k = 0; k < r; ++k) {
    for (Index i = 0; i < n; ++i) left(i, r + k) = entry(others_[i], anchors_[k]), right(i, k) = conjugate(entry(anchors_[k], others_[i]));
    for (Index i = 0; i < r; ++i) corner(i, k) = entry(anchors_[i], anchors_[k]);
  }
  copy(E_, left.columns(0, r)), copy(E_, right.columns(r, r));
  multiply_add(-1, E_, corner, Op::plain, left.columns(r, r));
  const ConstView whole = A;
  const View reduced = A.reshape(n, n); // no entry moves to a later place
  std::vector<int> gaps = anchors_;
  gaps.push_back(static_cast<int>(n + r));
  std::ranges::sort(gaps);
  for (Index j = 0; j < n; ++j) {
    const Scalar *from = whole.column(others_[j]);
    Scalar *to = reduced.column(j) + (hermitian ? j : 0);
    std::fill(reduced.column(j), to, Scalar(0));
    for (Index first = hermitian ? others_[j] : 0; const int gap : gaps) {
      if (gap < first) continue;
      std::memmove(to, from + first, (gap - first) * sizeof(Scalar));
      to += gap - std::exchange(first, gap + 1);
    }
  }
  multiply_add(-1, left, right, Op::adjoint, reduced);
}

void Constraint::restrict_to(bool conjugated, ConstView X, View Y) const
{
  const Scratch anchored(X.rows, length(anchors_));
  for (Index j = 0; j < Y.cols; ++j) std::copy_n(X.column(others_[j]), X.rows, Y.column(j));
  for (Index k = 0; k < anchored.cols; ++k) std::copy_n(X.column(anchors_[k]), X.rows, anchored.column(k));
  multiply_add(-1, anchored, E_, conjugated ? Op::adjoint : Op::transpose, Y);
}

void Constraint::expand(bool conjugated, ConstView Y, View X) const
{
  const Scratch anchored(X.rows, length(anchors_));
  set_zero(anchored);
  multiply_add(-1, Y, E_, conjugated ? Op::plain : Op::conjugate, anchored);
  for (Index j = 0; j < Y.cols; ++j) std::copy_n(Y.column(j), X.rows, X.column(others_[j]));
  for (Index k = 0; k < anchored.cols; ++k) std::copy_n(anchored.column(k), X.rows, X.column(anchors_[k]));
}

} // namespace h2
