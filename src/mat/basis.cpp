#include "mat/basis.hpp"

#include "core/scratch.hpp"

#include <numeric>

namespace h2 {

namespace {

void pick_columns(ConstView from, const int *columns, View to)
{
  if (to.rows == 1)
    for (Index j = 0; j < to.cols; ++j) to(0, j) = from(0, columns[j]);
  else
    for (Index j = 0; j < to.cols; ++j) std::copy_n(from.column(columns[j]), to.rows, to.column(j));
}

void add_to_columns(ConstView from, const int *columns, View to)
{
  if (to.rows == 1)
    for (Index j = 0; j < from.cols; ++j) to(0, columns[j]) += from(0, j);
  else
    for (Index j = 0; j < from.cols; ++j) add(1, from.columns(j, 1), to.columns(columns[j], 1));
}

} // namespace

Basis Basis::identity(Index m)
{
  Basis basis{std::vector<int>(m), Matrix(0, m)};
  std::iota(basis.order.begin(), basis.order.end(), 0);
  return basis;
}

void Basis::expand(bool conjugated, View P) const
{
  for (Index j = 0; j < rank(); ++j) {
    for (Index i = 0; i < rank(); ++i) P(order[i], j) = i == j ? 1 : 0;
    for (Index i = rank(); i < size(); ++i) P(order[i], j) = conjugated ? conjugate(weights(i - rank(), j)) : weights(i - rank(), j);
  }
}

Points Basis::skeleton_of(PointsView active) const
{
  Points skeleton(active.stride);
  skeleton.reserve(rank());
  for (Index j = 0; j < rank(); ++j) skeleton.append(active, order[j]);
  return skeleton;
}

void Basis::prefetch() const
{
  constexpr Index line = 64, lead = 4096; // bytes; the products run this far ahead by themselves
  const auto fetch = [](const void *start, Index bytes) {
    for (Index at = 0; at < bytes; at += line) __builtin_prefetch(static_cast<const char *>(start) + at);
  };
  fetch(order.data(), 4 * size()), fetch(weights.data(), std::min(lead, weights.bytes()));
}

void Basis::gather(ConstView large, bool conjugated, View small) const
{
  const Scratch rest(large.rows, weights.rows());
  pick_columns(large, order.data(), small);
  pick_columns(large, order.data() + rank(), rest);
  multiply_add(1, rest, weights, conjugated ? Op::conjugate : Op::plain, small);
}

void Basis::scatter_add(ConstView small, bool conjugated, View large) const
{
  const Scratch rest(large.rows, weights.rows());
  multiply(small, weights, conjugated ? Op::adjoint : Op::transpose, rest);
  add_to_columns(small, order.data(), large);
  add_to_columns(rest, order.data() + rank(), large);
}

} // namespace h2
