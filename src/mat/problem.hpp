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

  Domain domain(const Comm &comm) const; // collective

  // Replaces each point x by M x, for a matrix M given row after row.
  void map_points(const std::vector<Real> &M);
};

// Of such a matrix; empty if it is singular.
std::vector<Real> inverse_map(const std::vector<Real> &M, Index dim);

} // namespace h2
