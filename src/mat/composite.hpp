// Problems made from others: the sum of two, and some rows and columns of one. What their kernels need to know of a point travels
// in its record, behind the coordinates, so they are compressed and preconditioned as any other.
#pragma once

#include "mat/problem.hpp"

namespace h2 {

constexpr Index reals_in_scalar = is_complex ? 2 : 1;

// weight diag(left) K diag(right), where K is the problem's matrix or its transpose.
struct Addend {
  const Problem &problem;
  const std::vector<Real> &map; // which its points have been through; empty for the identity
  bool flipped;
  Scalar weight;
  std::optional<std::vector<Scalar>> left{}, right{};

  const Points &targets() const { return flipped ? problem.sources : problem.targets; }
  const Points &sources() const { return flipped ? problem.targets : problem.sources; }
};

// The extreme singular values of to from^-1, for two maps.
Shell stretch_between(const std::vector<Real> &from, const std::vector<Real> &to, Index dim);

// It has the coordinates of the first, which is not flipped. Two radial kernels of the same distance become one table. Collective.
Problem sum_of(const Comm &comm, const Addend &first, const Addend &second, Real tolerance);

// What is known of the rows and columns that were chosen from a matrix.
struct Choice {
  std::span<const Index> targets, sources; // their numbers there
  bool is_principal;                       // they are the same, with no repeats
  bool has_whole_nodes;                    // of the kernel, each in its order
  bool has_left_its_processes;             // so the kernel cannot acquire points any more
};

// For a problem that has the chosen records under new numbers: lets its kernel see the old ones, if it needs them.
void keep_numbers(Problem &problem, const Choice &choice);

} // namespace h2
