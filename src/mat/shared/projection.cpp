#include "mat/shared/projection.hpp"

#include "mat/shared/batch.hpp"

namespace h2 {

void Projection::add(const Cell &cell, PointsView active_points, Range active, Range skeleton)
{
  if (regular_ && active_.empty()) transfer_ = sharing_.at_proxies(cell, active_points);
  active_.push_back(active);
  skeletons_.push_back(skeleton);
  corners_.push_back(sharing_.corner_of(cell));
}

template <class Visit>
void Projection::for_each_batch(Index width, Visit &&visit) const
{
  const Index count = length(active_), each_thread = (count + thread_count() - 1) / thread_count();
  parallel_runs(count, std::min(each_thread, batch_size(skeleton_.rank(), width)), [&](Range cells) {
    const Batch Z(cells.size * width, skeleton_.rank()), X(Z.rows, transfer_.cols());
    visit(cells, std::span(active_).subspan(cells.first, cells.size), std::span(skeletons_).subspan(cells.first, cells.size), X, Z);
  });
}

// Z = slots K(active, proxies) for each cell; or else slots += Z K(proxies, active).
void Projection::evaluate(PointsView points, Range cells, bool upward, View slots, View Z) const
{
  const Kernel &kernel = sharing_.kernel();
  const Index width = slots.rows, k = Z.cols, padded = round_up(k, simd::padding);
  Points proxies;
  for (Index i = 0; i < cells.size; ++i) {
    const Range active = active_[cells.first + i];
    const View z = Z.block(i * width, 0, width, k), x = slots.columns(active);
    translate(skeleton_.proxies, corners_[cells.first + i], proxies);
    if (width > 1 || !kernel.traits.multiplies) {
      const Scratch entries(k, active.size);
      kernel.fill(proxies, points.slice(active), entries);
      upward ? multiply(x, entries, Op::transpose, z) : multiply_add(1, z, entries, Op::plain, x);
      continue;
    }
    const Scratch space(2 * padded + active.size, 1); // an unwanted product reads zeros
    set_zero(space);
    Real *in = as_real(View(space)).data, *out = in + padded, *zeros = out + padded, *own = as_real(x).data;
    for (Index j = 0; j < k && !upward; ++j) in[j] = std::real(z(0, j));
    kernel.multiply(proxies, points.slice(active), {upward ? own : zeros, in, out, upward ? zeros : own});
    for (Index j = 0; j < k && upward; ++j) z(0, j) = out[j];
    count_flops(2.0 * static_cast<Real>(k * active.size));
  }
}

void Projection::gather(PointsView points, View x) const
{
  for_each_batch(x.rows, [&](Range cells, auto active, auto skeletons, View X, View Z) {
    if (regular_) {
      pack(x, active, X);
      multiply(X, transfer_, Op::transpose, Z);
    } else evaluate(points, cells, true, x, Z);
    skeleton_.to_skeleton(Z);
    for (const Range slots : skeletons) set_zero(x.columns(slots));
    unpack_add(Z, skeletons, x);
  });
}

void Projection::scatter_add(PointsView points, View y) const
{
  for_each_batch(y.rows, [&](Range cells, auto active, auto skeletons, View X, View Z) {
    pack(y, skeletons, Z);
    skeleton_.to_proxies(Z);
    if (!regular_) return evaluate(points, cells, false, y, Z);
    multiply(Z, transfer_, Op::plain, X);
    unpack_add(X, active, y);
  });
}

} // namespace h2
