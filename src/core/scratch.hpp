// Workspace. It belongs to the thread, so that plans and data can be shared and need no mutable members.
#pragma once

#include "core/matrix.hpp"

namespace h2 {

// A matrix for the present scope, with unset values. Its memory is kept for the next scope at the same depth, so that
// products and cycles allocate only when they first run.
class Scratch : public View {
public:
  Scratch(Index m, Index n);
  Scratch(const Scratch &) = delete;
  Scratch &operator=(const Scratch &) = delete;
  ~Scratch();
};

// Frees the memory that no scope is using, on all threads.
void release_scratch();

} // namespace h2
