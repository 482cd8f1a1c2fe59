// The primitives of assembly and set-up. Their arguments and results are on the host, wherever an executor does the work.
#pragma once

#include "kernels/kernel.hpp"

namespace h2::exec {

// Rows of K, or of K^T, times the vectors X, which may be none.
struct DirectSums {
  const Kernel &kernel;
  bool transposed;
  PointsView rows, cols;
  ConstView X;
  bool with_squares = false; // a last column of the result holds the rows' squared norms
};

// Members throw if the executor fails. None is collective.
class SetUpOps {
public:
  virtual ~SetUpOps() = default;

  // With a column for each vector.
  virtual Matrix sum_directly(const DirectSums &sums) const = 0;
};

// A block of K, or of K^T.
void fill_rows(const Kernel &kernel, bool transposed, PointsView rows, PointsView cols, View block);

// Adds to the sums, which have a row for each of the entries', what a range of the columns gives. Called on any thread.
using RowTerms = std::function<void(Range columns, ConstView entries, View sums)>;

// `count` sums of any kind along each row of that block, on the host's threads.
Matrix sum_along(const Kernel &kernel, bool transposed, PointsView rows, PointsView cols, Index count, const RowTerms &add_terms);

} // namespace h2::exec
