#include "core/pivoted_lq.hpp"

#include "core/dense.hpp"
#include "core/simd.hpp"

#include <numeric>

namespace h2 {

namespace {

// Y -= along v^T, and then along = Y conj(next).
void reflect_rows(View Y, const Scalar *v, const Scalar *next, Scalar *along)
{
  count_flops(4.0 * static_cast<Real>(Y.count()));
#ifdef PETSC_USE_COMPLEX
  const std::vector<Scalar> before(along, along + Y.rows);
  std::fill_n(along, Y.rows, Scalar(0));
  for (Index j = 0; j < Y.cols; ++j)
    for (Index i = 0; i < Y.rows; ++i) along[i] += (Y(i, j) -= before[i] * v[j]) * conjugate(next[j]);
#else
  simd::reflect_rows(Y, v, next, along);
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
  reflector_.assign(Y_.cols, 0), next_.resize(Y_.cols), along_.assign(Y_.stride, 0), norms_.resize(Y_.stride);
  unit_ = 1;
  measure();
  norm_ = residual();
  if (norm_ > 1e-100 && norm_ < 1e100) return;
  Real largest = 0;
  for (Index j = 0; j < Y_.cols; ++j)
    for (Index i = 0; i < Y_.rows; ++i) largest = std::max(largest, std::abs(Y_(i, j)));
  if (largest < 1e-290) return;
  unit_ = largest;
  scale(1 / unit_, Y_);
  measure();
  norm_ = residual();
}

void PivotedLQ::measure()
{
  const View rest = Y_.block(0, rank_, Y_.rows - rank_, Y_.cols - rank_);
#ifdef PETSC_USE_COMPLEX
  for (Index i = 0; i < rest.rows; ++i) norms_[i] = squared_norm(rest.block(i, 0, 1, rest.cols));
#else
  simd::square_rows(rest, norms_.data());
#endif
  measured_ = left_ = std::reduce(norms_.begin(), norms_.begin() + rest.rows);
}

void PivotedLQ::advance(Real threshold, Index limit)
{
  limit = std::min({limit, Y_.rows, Y_.cols});
  threshold = std::max(threshold, 1e-30 * norm_); // far below rounding, and far above underflow
  while (rank_ < limit && residual() > threshold) step();
}

// A reflection reaches the columns after its own one step late, in the same pass that prepares the next.
void PivotedLQ::step()
{
  const Index last = Y_.rows - 1 - rank_;
  const Index pivot = std::max_element(norms_.begin(), norms_.begin() + last + 1) - norms_.begin();
  for (Index j = 0; j < rank_; ++j) std::swap(Y_(pivot, j), Y_(last, j));
  const View rest = Y_.block(0, rank_, last + 1, Y_.cols - rank_), row(&next_[rank_], 1, rest.cols);
  const Scalar *pending = &reflector_[rank_], share = along_[pivot];
  for (Index j = 0; j < rest.cols; ++j) {
    row.data[j] = rest(pivot, j) - share * pending[j];
    rest(pivot, j) = rest(last, j);
    rest(last, j) = 0; // finished rows, being zero here, serve as padding
  }
  std::swap(rows_[pivot], rows_[last]);
  norms_[pivot] = norms_[last], along_[pivot] = along_[last], along_[last] = 0;

  // The reflector I - conj(v) v^T takes the pivot row to (diagonal, 0, ..., 0).
  const Real norm = std::sqrt(squared_norm(row));
  const Scalar head = row.data[0];
  const Scalar diagonal = std::abs(head) > 0 ? -norm * (head / std::abs(head)) : Scalar(-norm);
  row.data[0] -= diagonal;
  scale(1 / std::sqrt(norm * (norm + std::abs(head))), row);
  reflect_rows(rest.block(0, 0, last, rest.cols), pending, row.data, along_.data());
  Scalar *column = rest.data;
  for (Index i = 0; i < last; ++i) column[i] -= along_[i] * row.data[0], norms_[i] -= squared(column[i]);
  column[last] = diagonal;
  std::swap(reflector_, next_), ++rank_;

  // Subtraction leaves the norms with errors of epsilon times what they were when last measured.
  constexpr Real trusted = 1e-10;
  left_ = std::reduce(norms_.begin(), norms_.begin() + last);
  if (left_ > trusted * measured_ && rank_ < Y_.cols) return;
  const Scalar *remaining = reflector_.data() + rank_;
  reflect_rows(Y_.block(0, rank_, last, Y_.cols - rank_), remaining, remaining, along_.data());
  std::fill(along_.begin(), along_.end(), Scalar(0));
  measure();
}

std::vector<int> PivotedLQ::order() const
{
  return {rows_.rbegin(), rows_.rend()};
}

Matrix PivotedLQ::lower() const
{
  Matrix L(Y_.rows, rank_);
  for (Index j = 0; j < rank_; ++j) std::reverse_copy(Y_.column(j), Y_.column(j) + Y_.rows, L.view().column(j));
  if (unit_ != 1) scale(unit_, L);
  return L;
}

} // namespace h2
