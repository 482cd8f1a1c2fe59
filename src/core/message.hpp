// Packs values into bytes for another process of the same program, and unpacks them there.
// A class takes part by giving `template <class Archive> void serialize(Archive &archive) { archive(members...); }`.
#pragma once

#include "core/matrix.hpp"

#include <cstddef>
#include <cstring>

namespace h2 {

using Bytes = std::vector<std::byte>;

class Packer {
public:
  explicit Packer(Bytes &bytes) : bytes_(bytes) {}

  template <class... Values>
  void operator()(const Values &...values)
  {
    (put(values), ...);
  }

private:
  template <class T>
  void put_array(const T *values, Index count)
  {
    if constexpr (std::is_trivially_copyable_v<T>) {
      const auto *start = reinterpret_cast<const std::byte *>(values);
      bytes_.insert(bytes_.end(), start, start + count * sizeof(T));
    } else std::for_each(values, values + count, [&](const T &value) { put(value); });
  }

  template <class T>
  void put(const T &value)
  {
    if constexpr (std::is_trivially_copyable_v<T>) put_array(&value, 1);
    else const_cast<T &>(value).serialize(*this);
  }

  template <class T>
  void put(const std::vector<T> &values)
  {
    put(length(values));
    put_array(values.data(), length(values));
  }

  void put(const Matrix &A)
  {
    (*this)(A.rows(), A.cols());
    put_array(A.data(), A.rows() * A.cols());
  }

  Bytes &bytes_;
};

class Unpacker {
public:
  explicit Unpacker(const Bytes &bytes) : next_(bytes.data()), end_(bytes.data() + bytes.size()) {}

  bool done() const { return next_ == end_; }

  template <class... Values>
  void operator()(Values &...values)
  {
    (get(values), ...);
  }

  template <class T>
  T take()
  {
    T value{};
    get(value);
    return value;
  }

private:
  template <class T>
  void get_array(T *values, Index count)
  {
    if constexpr (std::is_trivially_copyable_v<T>) {
      if (count > 0) std::memcpy(static_cast<void *>(values), next_, count * sizeof(T));
      next_ += count * sizeof(T);
    } else std::for_each(values, values + count, [&](T &value) { get(value); });
  }

  template <class T>
  void get(T &value)
  {
    if constexpr (std::is_trivially_copyable_v<T>) get_array(&value, 1);
    else value.serialize(*this);
  }

  template <class T>
  void get(std::vector<T> &values)
  {
    values.resize(take<Index>());
    get_array(values.data(), length(values));
  }

  void get(Matrix &A)
  {
    const auto rows = take<Index>(), cols = take<Index>();
    get_array(A.reshape(rows, cols).data, rows * cols);
  }

  const std::byte *next_, *end_;
};

} // namespace h2
