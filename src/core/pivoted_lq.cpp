#include "core/pivoted_lq.hpp"

#include "core/dense.hpp"
#include "core/simd.hpp"

#include <numeric>

namespace h2 {

namespace {

// Y -= (Y conj(v)) v^T, and the rows' squared norms without the first column.
void reflect_rows(View Y, const Scalar *v, Real *norms)
{
  count_flops(6.0 * static_cast<Real>(Y.count()));
#ifdef PETSC_USE_COMPLEX
  std::vector<Scalar> along(Y.rows);
  std::fill_n(norms, Y.rows, 0.0);
  for (Index j = 0; j < Y.cols; ++j)
    for (Index i = 0; i < Y.rows; ++i) along[i] += Y(i, j) * conjugate(v[j]);
  for (Index j = 0; j < Y.cols; ++j)
    for (Index i = 0; i < Y.rows; ++i) {
      Y(i, j) -= along[i] * v[j];
      if (j > 0) norms[i] += squared(Y(i, j));
    }
#else
  simd::reflect_rows(Y, v, norms);
#endif
}

} // namespace

View PivotedLQ::prepare(Index rows, Index cols)
{
  // Columns start on cache lines, an odd number apart, so that a row is spread over the cache's sets.
  const Index stride = (round_up(rows, simd::padding) / simd::padding | 1) * simd::padding;
  const Index size = stride * cols + simd::padding;
  if (size > length(values_)) values_ = Buffer<Scalar>(size);
  std::fill_n(values_.data(), size, Scalar(0));
  const auto misalignment = static_cast<Index>(reinterpret_cast<std::uintptr_t>(values_.data()) / sizeof(Scalar) % simd::padding);
  Y_ = View(values_.data() + simd::padding - misalignment, rows, cols, stride);
  return Y_;
}

void PivotedLQ::start()
{
  rank_ = 0;
  rows_.resize(Y_.rows);
  std::iota(rows_.begin(), rows_.end(), 0);
  reflector_.resize(Y_.cols);
  const auto measure = [&] {
    norms_.assign(Y_.stride, 0);
    for (Index j = 0; j < Y_.cols; ++j)
      for (Index i = 0; i < Y_.rows; ++i) norms_[i] += squared(Y_(i, j));
    return residual();
  };
  unit_ = 1;
  norm_ = measure();
  if (norm_ > 1e-100 && norm_ < 1e100) return;
  Real largest = 0;
  for (Index j = 0; j < Y_.cols; ++j)
    for (Index i = 0; i < Y_.rows; ++i) largest = std::max(largest, std::abs(Y_(i, j)));
  if (largest < 1e-290) return;
  unit_ = largest;
  scale(1 / unit_, Y_);
  norm_ = measure();
}

Real PivotedLQ::residual() const
{
  return unit_ * std::sqrt(std::accumulate(norms_.begin(), norms_.begin() + Y_.rows - rank_, 0.0));
}

void PivotedLQ::advance(Real threshold, Index limit)
{
  limit = std::min({limit, Y_.rows, Y_.cols});
  threshold = std::max(threshold, 1e-30 * norm_); // far below rounding, and far above underflow
  while (rank_ < limit && residual() > threshold) step();
}

void PivotedLQ::step()
{
  const Index last = Y_.rows - 1 - rank_;
  const Index pivot = std::max_element(norms_.begin(), norms_.begin() + last + 1) - norms_.begin();
  const Real norm = std::sqrt(norms_[pivot]);
  std::swap(rows_[pivot], rows_[last]);
  for (Index j = 0; j < rank_; ++j) std::swap(Y_(pivot, j), Y_(last, j));

  // The reflector I - conj(v) v^T takes the pivot row to (diagonal, 0, ..., 0).
  const View rest = Y_.columns(rank_, Y_.cols - rank_);
  const Scalar head = rest(pivot, 0);
  const Scalar diagonal = std::abs(head) > 0 ? -norm * (head / std::abs(head)) : Scalar(-norm);
  const Real factor = 1 / std::sqrt(norm * (norm + std::abs(head)));
  for (Index j = 0; j < rest.cols; ++j) {
    reflector_[j] = factor * rest(pivot, j);
    rest(pivot, j) = rest(last, j);
    rest(last, j) = 0; // finished rows, being zero here, serve as padding
  }
  reflector_[0] -= factor * diagonal;
  reflect_rows(rest.block(0, 0, last, rest.cols), reflector_.data(), norms_.data());
  rest(last, 0) = diagonal;
  ++rank_;
}

std::vector<int> PivotedLQ::order() const
{
  return {rows_.rbegin(), rows_.rend()};
}

Matrix PivotedLQ::lower() const
{
  Matrix L(Y_.rows, rank_);
  for (Index j = 0; j < rank_; ++j)
    for (Index i = 0; i < Y_.rows; ++i) L(i, j) = unit_ * Y_(Y_.rows - 1 - i, j);
  return L;
}

} // namespace h2
