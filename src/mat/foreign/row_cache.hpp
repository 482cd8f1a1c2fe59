// The entries of other processes' rows that this one will read: the acquired rows by the acquired columns.
#pragma once

#include "core/points.hpp"
#include "mat/foreign/dense_rows.hpp"

#include <unordered_map>

namespace h2 {

class RowCache {
public:
  // As the members of Kernel.
  void acquire(const DenseRows &B, PointsView rows, PointsView cols);
  void fill(const DenseRows &B, PointsView rows, PointsView cols, View block) const;
  void begin_loan() { loans_.push_back({length(row_ids_), length(col_ids_)}); }
  void end_loan();

private:
  struct Mark {
    Index rows, cols;
  };

  void fetch(const DenseRows &B, const std::vector<Index> &row_ids);

  std::vector<Index> row_ids_, col_ids_;                // in the order of their arrival
  std::unordered_map<Index, std::vector<Scalar>> rows_; // in the order of `col_ids_`
  std::vector<Index> places_;                           // of every column in `col_ids_`, or -1
  std::vector<Mark> loans_;
};

} // namespace h2
