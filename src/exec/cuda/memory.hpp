// Arrays on a device, and errors from it.
#pragma once

#include "core/matrix.hpp"
#include "exec/cuda/module.hpp"

#include <map>
#include <mutex>
#include <span>

namespace h2::exec::cuda {

// Throws if a member of Device has given a reason.
void check(const char *reason);

// Arrays of the host that are to lie one after another on the device.
template <class T>
struct Pieces {
  std::vector<std::span<const std::byte>> list;
  Index size = 0;

  // Returns where they will start.
  Index add(const void *start, Index count)
  {
    if (count > 0) list.emplace_back(static_cast<const std::byte *>(start), count * sizeof(T));
    size += count;
    return size - count;
  }

  Index add(ConstView A)
  {
    if (A.stride == A.rows) return add(A.data, A.count());
    for (Index j = 0; j < A.cols; ++j) add(A.column(j), A.rows);
    return size - A.count();
  }
};

// A device's memory. Plans that borrow the same matrices share one copy of them.
class Memory {
public:
  using Block = std::shared_ptr<void>;

  explicit Memory(Device &device) : device_(device) {}

  Device &device() const { return device_; }
  Block allocate(Index bytes) const; // throws Fault::memory
  Block copy_of(std::span<const std::span<const std::byte>> pieces, Index bytes) const;

  // For pieces that do not change while the block lives. They are known by their start and their size.
  Block shared_copy_of(std::span<const std::span<const std::byte>> pieces, Index bytes);

private:
  Device &device_;
  std::mutex turn_;
  std::map<std::pair<const void *, Index>, std::weak_ptr<void>> shared_;
  Index live_count_ = 0; // of those, when the expired ones were last dropped
};

// The arrays that one plan holds.
class Holdings {
public:
  explicit Holdings(Memory &memory) : memory_(memory) {}

  template <class T>
  Array<T> copy(const std::vector<T> &values)
  {
    const std::span<const std::byte> bytes = std::as_bytes(std::span(values));
    return {static_cast<T *>(blocks_.emplace_back(memory_.copy_of({&bytes, 1}, length(bytes))).get()), length(values)};
  }

  template <class T>
  Array<T> borrow(const Pieces<T> &pieces)
  {
    return {static_cast<T *>(blocks_.emplace_back(memory_.shared_copy_of(pieces.list, pieces.size * Index{sizeof(T)})).get()), pieces.size};
  }

  template <class T>
  Array<T> borrow(const void *start, Index count)
  {
    Pieces<T> whole;
    whole.add(start, count);
    return borrow(whole);
  }

  Array<Value> borrow(ConstView A)
  {
    Pieces<Value> columns;
    columns.add(A);
    return borrow(columns);
  }

private:
  Memory &memory_;
  std::vector<Memory::Block> blocks_;
};

} // namespace h2::exec::cuda
