// Memory for large arrays that are written once and streamed many times.
#pragma once

#include "core/types.hpp"

#include <cstddef>
#include <memory>
#include <vector>

namespace h2 {

// Hands out zeroed arrays in address order, on huge pages where the system has them: the first touch of small pages
// costs more than computing what goes in them. A few zeros can be read past the end of any array. Threads may share it.
class Arena {
public:
  template <class T>
  T *take(Index count)
  {
    return static_cast<T *>(take_bytes(count * Index{sizeof(T)}));
  }

  Index bytes() const { return taken_; }

private:
  struct Unmap {
    std::size_t size;
    void operator()(std::byte *start) const;
  };

  void *take_bytes(Index count);

  std::vector<std::unique_ptr<std::byte, Unmap>> chunks_;
  std::byte *next_ = nullptr;
  Index left_ = 0, taken_ = 0;
};

} // namespace h2
