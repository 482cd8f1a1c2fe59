// Builds the bases of a matrix, a band at a time from the small cells up.
#pragma once

#include "mat/compress/error_limits.hpp"
#include "mat/compress/periods.hpp"
#include "mat/problem.hpp"

namespace h2 {

// Past so many active points, a cell's factorization costs more than its entries and their products.
constexpr Index large_cell = 300;

struct BasisRequest {
  const Kernel &kernel;
  Admissibility rule;
  Periods periods{};
  Cut leaves;
  bool may_be_smooth; // whether the bases of a mirrored matrix may serve whole rows
  ErrorLimits limits; // of all the bases of one side together
  Index effort;       // multiplies the sizes of the samples

  bool may_be_steep = true; // whether the error may gather in the nearest part of a far field

  // The entries that a callback may be asked for beyond those that its bases save.
  Real spare_entries = infinity;

  // Told the number of cells in each band, and about the least number of entries that this process's blocks there will
  // have. Collective; may be empty.
  std::function<void(Index cells, Real entries)> after_band{};
};

// Of the squared error: the same for each cell, but for a little more where its entries are many, and less where they are so
// few that all of it would fall on a handful of rows.
inline Real share_of(const Cell &cell)
{
  constexpr Real handful = 8;
  const auto size = static_cast<Real>(cell.positions.size);
  return std::min(std::cbrt(size), size / handful);
}

// All of the form but its pairs. Collective.
Compressed::Form build_bases(const BasisRequest &request, Symmetry symmetry, const std::shared_ptr<const ClusterTree> &rows,
                             const std::shared_ptr<const ClusterTree> &cols);

} // namespace h2
