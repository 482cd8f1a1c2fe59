// Column-major dense matrices, and views of them.
//
// A block of w vectors of length n is held as a w x n matrix: the w values of one unknown are adjacent, so a
// box's part is contiguous, and a matrix B acts on it from the right, as Y = X B^T.
#pragma once

#include "core/ledger.hpp"

#include <algorithm>
#include <memory>
#include <vector>

namespace h2 {

template <class T>
struct BasicView {
  T *data = nullptr;
  Index rows = 0, cols = 0, stride = 0;

  BasicView() = default;
  BasicView(T *values, Index m, Index n, Index ld) : data(values), rows(m), cols(n), stride(ld) {}
  BasicView(T *values, Index m, Index n) : BasicView(values, m, n, m) {}
  operator BasicView<const T>() const { return {data, rows, cols, stride}; }

  T &operator()(Index i, Index j) const { return data[i + j * stride]; }
  T *column(Index j) const { return data + j * stride; }
  BasicView block(Index i, Index j, Index m, Index n) const { return {m > 0 && n > 0 ? data + i + j * stride : data, m, n, stride}; }
  BasicView columns(Index j, Index n) const { return block(0, j, rows, n); }
  BasicView columns(Range range) const { return columns(range.first, range.size); }
  Index count() const { return rows * cols; }
};

using View = BasicView<Scalar>;
using ConstView = BasicView<const Scalar>;

// The real and imaginary parts as rows of their own.
template <class T>
auto as_real(BasicView<T> A)
{
  using Part = std::conditional_t<std::is_const_v<T>, const Real, Real>;
  constexpr Index parts = is_complex ? 2 : 1;
  return BasicView<Part>(reinterpret_cast<Part *>(A.data), parts * A.rows, A.cols, parts * A.stride);
}

// An allocator whose vectors leave new numbers unset, and enter the ledger. Those of a megabyte start on a cache line.
template <class T>
struct Unset : std::allocator<T> {
  template <class U>
  struct rebind {
    using other = Unset<U>;
  };
  static constexpr std::size_t least_aligned = (1 << 20) / sizeof(T);
  static constexpr std::align_val_t line{64};

  T *allocate(std::size_t count)
  {
    const std::size_t bytes = count * sizeof(T);
    ledger::require_room(static_cast<Index>(bytes));
    void *start = count < least_aligned ? ::operator new(bytes) : ::operator new(bytes, line);
    ledger::add(static_cast<Index>(bytes));
    return static_cast<T *>(start);
  }
  void deallocate(T *start, std::size_t count)
  {
    ledger::add(-static_cast<Index>(count * sizeof(T)));
    if (count < least_aligned) ::operator delete(start); // not by ?:, of which Clang 14 would run both arms
    else ::operator delete(start, line);
  }
  template <class U>
  void construct(U *place)
  {
    ::new (static_cast<void *>(place)) U;
  }
};

template <class T>
using Buffer = std::vector<T, Unset<T>>;

// Owns its values, which start unset.
class Matrix {
public:
  Matrix() = default;
  Matrix(Index m, Index n) : values_(m * n), rows_(m), cols_(n) {}
  explicit Matrix(ConstView from) : Matrix(from.rows, from.cols)
  {
    for (Index j = 0; j < cols_ && rows_ > 0; ++j) std::copy_n(from.column(j), rows_, view().column(j));
  }

  static Matrix zeros(Index m, Index n)
  {
    Matrix result(m, n);
    std::fill(result.values_.begin(), result.values_.end(), Scalar(0));
    return result;
  }

  static Matrix identity(Index n)
  {
    Matrix result = zeros(n, n);
    for (Index i = 0; i < n; ++i) result(i, i) = 1;
    return result;
  }

  // Leaves the values unset, and allocates only to grow.
  View reshape(Index m, Index n)
  {
    if (m * n > length(values_)) values_ = Buffer<Scalar>(m * n);
    rows_ = m, cols_ = n;
    return view();
  }

  Index rows() const { return rows_; }
  Index cols() const { return cols_; }
  Index bytes() const { return length(values_) * Index{sizeof(Scalar)}; }
  Scalar *data() { return values_.data(); }
  const Scalar *data() const { return values_.data(); }
  Scalar &operator()(Index i, Index j) { return values_[i + j * rows_]; }
  const Scalar &operator()(Index i, Index j) const { return values_[i + j * rows_]; }
  View view() { return {values_.data(), rows_, cols_}; }
  ConstView view() const { return {values_.data(), rows_, cols_}; }
  operator View() { return view(); }
  operator ConstView() const { return view(); }

private:
  Buffer<Scalar> values_;
  Index rows_ = 0, cols_ = 0;
};

} // namespace h2
