#include "mat/problem.hpp"

#include "tree/splitting.hpp"

#include <numeric>

namespace h2 {

// Two numbers that differ do so by at least the last bit of the smaller.
Domain Problem::domain(const Comm &comm) const
{
  Real smallest = infinity;
  for (const Points *points : {&targets, &sources})
    for (Index i = 0; i < points->size(); ++i)
      for (Index k = 0; k < format.dim; ++k)
        if (const Real size = std::abs((*points)[i][k]); size > 0) smallest = std::min(smallest, size);
  smallest = comm.min(smallest);
  const Bounds bounds = bound_points(comm, format.dim, {targets, sources});
  if (bounds.empty() || bounds.diameter() == 0) return {format.dim};
  return {format.dim, smallest * epsilon / 2, bounds.diameter()};
}

void Problem::map_points(const std::vector<Real> &M)
{
  const Index dim = format.dim;
  std::vector<Real> x(dim);
  for (Points *points : {&targets, &sources})
    for (Index i = 0; i < points->size(); ++i) {
      Real *record = &points->records[i * points->stride];
      std::copy_n(record, dim, x.begin());
      for (Index k = 0; k < dim; ++k) record[k] = std::inner_product(x.begin(), x.end(), M.begin() + k * dim, 0.0);
    }
}

std::vector<Real> inverse_map(const std::vector<Real> &M, Index dim)
{
  // Each axis has its own unit, so singularity is judged with the columns scaled.
  std::vector<Real> sizes(dim), inverse;
  for (Index i = 0; i < dim * dim; ++i) sizes[i % dim] = std::max(sizes[i % dim], std::abs(M[i]));
  if (std::ranges::count(sizes, 0.0) > 0) return {};
  Matrix scaled(dim, dim), X = Matrix::identity(dim);
  for (Index i = 0; i < dim * dim; ++i) scaled(i / dim, i % dim) = M[i] / sizes[i % dim];
  const LU lu(std::move(scaled));
  if (lu.singular()) return {};
  lu.solve(X);
  for (Index i = 0; i < dim * dim; ++i) inverse.push_back(std::real(X(i / dim, i % dim)) / sizes[i / dim]);
  return inverse;
}

} // namespace h2
