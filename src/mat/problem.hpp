// What is to be compressed.
#pragma once

#include "mat/compressed.hpp"

namespace h2 {

struct Problem {
  PointFormat format;
  Points targets, sources; // this process's, in the user's order
  bool one_set = false;    // targets and sources have the same layout and coordinates
  std::shared_ptr<const Kernel> kernel;
  Symmetry symmetry = Symmetry::none;
};

} // namespace h2
