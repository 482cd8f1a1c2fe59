// Real, column-major matrices: tiny ones that every process holds whole, and tall ones whose rows are spread over the processes.
#pragma once

#include <cstddef>
#include <optional>
#include <span>
#include <vector>

#include "handles.hpp"

namespace kriging {

struct Block {
  std::size_t rows = 0; // on this process
  std::size_t columns = 0;
  std::vector<double> entries;

  Block() = default;
  Block(std::size_t row_count, std::size_t column_count) : rows(row_count), columns(column_count), entries(row_count * column_count) {}

  double &operator()(std::size_t row, std::size_t column) { return entries[column * rows + row]; }
  double operator()(std::size_t row, std::size_t column) const { return entries[column * rows + row]; }
  [[nodiscard]] std::span<const double> column(std::size_t j) const { return std::span(entries).subspan(j * rows, rows); }
};

// L L^T of the leading `size` rows and columns of a tiny symmetric matrix.
class Cholesky {
public:
  // Nothing if the matrix is not positive definite well beyond rounding.
  static std::optional<Cholesky> of(const Block &matrix, std::size_t size);

  // Uses the first `size` entries of b.
  [[nodiscard]] std::vector<double> solve(std::span<const double> b) const;

private:
  Block factor_;
};

double dot(std::span<const double> a, std::span<const double> b);

// The rest is for tall blocks, and collective.

// X^T Y, on every process.
Block inner_products(const Block &X, const Block &Y);

// A X.
Block multiply(Mat A, const Block &X);

// A^-1 B. The caller checks that the solve converged.
Block solve(KSP ksp, const Block &B);

OwnedVec to_vec(std::span<const double> entries);
std::vector<double> from_vec(Vec v);

} // namespace kriging
