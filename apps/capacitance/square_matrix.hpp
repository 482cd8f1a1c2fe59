// A small dense matrix, with a row and a column for each conductor.
#pragma once

#include <cstddef>
#include <numeric>
#include <span>
#include <vector>

namespace bem {

struct SquareMatrix {
  std::size_t size = 0;
  std::vector<double> entries; // row after row

  SquareMatrix() = default;
  explicit SquareMatrix(std::size_t rows, double value = 0) : size(rows), entries(rows * rows, value) {}

  double &operator()(std::size_t i, std::size_t j) { return entries[i * size + j]; }
  double operator()(std::size_t i, std::size_t j) const { return entries[i * size + j]; }

  [[nodiscard]] std::span<const double> row(std::size_t i) const { return std::span(entries).subspan(i * size, size); }
  [[nodiscard]] double row_sum(std::size_t i) const { return std::accumulate(row(i).begin(), row(i).end(), 0.0); }
  [[nodiscard]] double sum() const { return std::accumulate(entries.begin(), entries.end(), 0.0); }
};

} // namespace bem
