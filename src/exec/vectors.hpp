// Blocks of vectors in an executor's memory, and the arithmetic that a Krylov method needs of them.
#pragma once

#include "core/matrix.hpp"

#include <functional>

namespace h2::exec {

// `count` vectors of `size` entries each. The host may not be able to read them.
template <class T>
struct BasicVectors {
  T *data = nullptr;
  Index count = 0, size = 0;
  Index vector_step = 0, entry_step = 0;

  static BasicVectors rows_of(BasicView<T> A) { return {A.data, A.rows, A.cols, 1, A.stride}; }
  static BasicVectors columns_of(BasicView<T> A) { return {A.data, A.cols, A.rows, A.stride, 1}; }
  static BasicVectors one(T *values, Index n) { return {values, 1, n, n, 1}; }

  operator BasicVectors<const T>() const { return {data, count, size, vector_step, entry_step}; }
  T &operator()(Index w, Index j) const { return data[w * vector_step + j * entry_step]; }
  BasicVectors part(Index first, Index n) const { return {size > 0 ? data + first * vector_step : data, n, size, vector_step, entry_step}; }
};

using Vectors = BasicVectors<Scalar>;
using ConstVectors = BasicVectors<const Scalar>;

// Y(w, j) = a[w] factor diagonal[j] X(w, j) + b[w] Y(w, j). A term whose a[w] or b[w] is zero is not read.
struct Combination {
  ConstVectors X; // may be Y, unless it is reordered
  Vectors Y;
  const Real *a = nullptr, *b = nullptr; // on the host; null for ones, and for zeros
  Scalar factor = 1;
  const Scalar *diagonal = nullptr;
  const Index *from = nullptr, *to = nullptr; // permutations, which take the place of j in X and in Y
  bool conjugates = false;                    // X
};

// Members throw if the executor fails. None is collective.
class VectorOps {
public:
  virtual ~VectorOps() = default;

  virtual bool is_host() const { return true; }

  // Whether it can work on an array that another library has on a GPU; if so, that library's work is finished.
  virtual bool can_adopt(const void * /*address*/) const { return false; }
  virtual void finish() const {}

  // Unset values.
  virtual std::shared_ptr<Scalar> allocate(Index count) const = 0;

  // An array of the host, where the executor can read it. That may be the array itself.
  template <class T>
  std::shared_ptr<const T> bring(const T *values, Index count) const
  {
    return std::static_pointer_cast<const T>(bring_bytes(values, count * Index{sizeof(T)}));
  }

  // Calls write(place), which is to set `count` values, and leaves those in an array of the host.
  virtual void take(Scalar *values, Index count, const std::function<void(Scalar *)> &write) const = 0;

  virtual void combine(const Combination &combination) const = 0;

  // Re(x^H y) for each pair of vectors, with the same bits in every run.
  virtual std::vector<Real> dots(ConstVectors X, ConstVectors Y) const = 0;

private:
  virtual std::shared_ptr<const void> bring_bytes(const void *start, Index bytes) const = 0;
};

// How many vectors of a block go through a plan at a time. More gain nothing, and take memory.
inline Index width_of_strips(Index count)
{
  return count <= 48 ? count : 36;
}

} // namespace h2::exec
