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

void Basis::gather(ConstView large, bool conjugated, View small) const
{
  const Scratch rest(large.rows, weights.rows());
  pick_columns(large, order.data(), small);
  pick_columns(large, order.data() + rank(), rest);
  multiply_add(1, rest, weights, conjugated ? Op::conjugate : Op::plain, small);
}

} // namespace h2
