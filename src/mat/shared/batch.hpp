// The parts of a block of vectors that belong to many cells, one below another, so that one matrix product serves them all.
#pragma once

#include "core/dense.hpp"
#include "core/scratch.hpp"
#include "core/simd.hpp"

namespace h2 {

// The cells in a batch: enough to repay reading a matrix of this rank, and few enough to stay in the cache.
inline Index batch_size(Index rank, Index width)
{
  return std::max<Index>(1, (rank < 150 ? 96 : 192) / width);
}

// The parts are ranges of X.cols slots each.
inline void pack(ConstView slots, std::span<const Range> parts, View X)
{
  const Index width = slots.rows;
  if (width > 1) {
    for (Index i = 0; i < length(parts); ++i) copy(slots.columns(parts[i]), X.block(i * width, 0, width, X.cols));
    return;
  }
  const Scratch columns(X.cols, X.rows);
  simd::gather(parts, as_real(slots).rows, as_real(slots).data, as_real(View(columns)).data);
  copy(View(columns), X, Op::transpose);
}

inline void unpack_add(ConstView X, std::span<const Range> parts, View slots)
{
  const Index width = slots.rows;
  if (width > 1) {
    for (Index i = 0; i < length(parts); ++i) add(1, X.block(i * width, 0, width, X.cols), slots.columns(parts[i]));
    return;
  }
  const Scratch columns(X.cols, X.rows);
  copy(X, columns, Op::transpose);
  simd::scatter_add(parts, as_real(slots).rows, as_real(View(columns)).data, as_real(slots).data);
}

// Space for a batch, whose columns start on cache lines an odd number apart.
class Batch : public View {
public:
  Batch(Index m, Index n) : View(nullptr, m, n, (round_up(m, simd::padding) / simd::padding | 1) * simd::padding), space_(stride, n + 1)
  {
    data = space_.data + (-reinterpret_cast<std::uintptr_t>(space_.data) / sizeof(Scalar)) % simd::padding;
  }

private:
  Scratch space_;
};

} // namespace h2
