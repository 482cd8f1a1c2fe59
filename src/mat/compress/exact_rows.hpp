// Direct sums along a sample of rows: the independent truth that assembly and residual estimates rest on.
#pragma once

#include "mat/compressed.hpp"

namespace h2 {

// Rows in tree order, the same on every process, and how many rows each stands for.
struct RowSample {
  std::vector<Index> positions;
  std::vector<Real> weights;
};

// One row at random from each of `count` equal parts of the tree order; all the rows if there are no more.
RowSample sample_rows(Index row_count, Index count, Index seed);

// Adds, for each of a few parts, the row in which `values` (owned, in tree order) is largest. If a few rows hold most of their norm,
// it adds more of the largest, and returns true. Collective.
bool add_largest_rows(const ClusterTree &tree, ConstView values, RowSample &sample);

// The sampled points, and the sampled entries of a vector, on every process. Collective.
Points gather_points(const ClusterTree &tree, const RowSample &sample);
std::vector<Scalar> gather_values(const ClusterTree &tree, const RowSample &sample, ConstView values);

struct RowSums {
  std::vector<Scalar> products; // with x
  std::vector<Real> squared_norms;
};

// Sums along the rows `points` of K, or of K^T, whose columns are the points of `other`. x is in tree order, or empty.
// Collective.
RowSums sum_rows(const Kernel &kernel, bool transposed, PointsView points, const ClusterTree &other, ConstView x);

} // namespace h2
