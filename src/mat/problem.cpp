#include "mat/problem.hpp"

#include "kernels/derivatives.hpp"
#include "tree/splitting.hpp"

#include <numeric>

namespace h2 {

// Two numbers that differ do so by at least the last bit of the smaller.
Domain Problem::domain(const Comm &comm) const
{
  Real smallest = infinity;
  for (const Points *points : {&targets, &sources}) {
    const auto smallest_in = [&](Range run) {
      Real least = infinity;
      for (const Index i : each(run))
        for (Index k = 0; k < format.dim; ++k)
          if (const Real size = std::abs((*points)[i][k]); size > 0) least = std::min(least, size);
      return least;
    };
    for (const Real least : list_of_runs(points->size(), long_run, smallest_in)) smallest = std::min(smallest, least);
  }
  smallest = comm.min(smallest);
  const Bounds bounds = bound_points(comm, format.dim, {targets, sources});
  if (bounds.empty() || bounds.diameter() == 0) return {format.dim};
  return {format.dim, smallest * epsilon / 2, bounds.diameter()};
}

std::shared_ptr<const Kernel> Problem::along_directions(const Comm &comm, std::shared_ptr<const Kernel> prepared,
                                                        const Domain &domain) const
{
  if (!format.has_directions) return prepared;
  const auto sizes_of = [&](const Points &points) {
    Real weight = 0, square = 0;
    for (Index i = 0; i < points.size(); ++i) {
      const Real *data = points[i] + format.dim, *end = data + 1 + format.dim;
      weight = std::max(weight, std::abs(data[0]));
      square = std::max(square, std::inner_product(data + 1, end, data + 1, 0.0));
    }
    return DirectionSizes{comm.max(weight), std::sqrt(comm.max(square))};
  };
  const DirectionSizes of_targets = sizes_of(targets), of_sources = sizes_of(sources);
  comm.together([&] { prepared = differentiated(prepared, domain, of_targets, of_sources); });
  return prepared;
}

// The vector that starts at `first` in each record.
static void map_vectors(const std::vector<Real> &M, Index first, Problem &problem)
{
  const Index dim = problem.format.dim;
  std::vector<Real> x(dim);
  for (Points *points : {&problem.targets, &problem.sources})
    for (Index i = 0; i < points->size(); ++i) {
      Real *vector = &points->records[i * points->stride + first];
      std::copy_n(vector, dim, x.begin());
      for (Index k = 0; k < dim; ++k) vector[k] = std::inner_product(x.begin(), x.end(), M.begin() + k * dim, 0.0);
    }
}

void Problem::map_points(const std::vector<Real> &M)
{
  map_vectors(M, 0, *this);
  map_directions(M);
}

void Problem::map_directions(const std::vector<Real> &M)
{
  if (format.has_directions) map_vectors(M, format.dim + 1, *this);
}

Points splice(const Points &points, Range old, const Real *values, Range taken, Index stride)
{
  Points result(points.stride - old.size + taken.size);
  result.ids = points.ids;
  result.records.reserve(points.size() * result.stride);
  for (Index i = 0; i < points.size(); ++i) {
    result.records.insert(result.records.end(), points[i], points[i] + old.first);
    result.records.insert(result.records.end(), values + i * stride + taken.first, values + i * stride + taken.end());
    result.records.insert(result.records.end(), points[i] + old.end(), points[i] + points.stride);
  }
  return result;
}

bool same_coordinates(const Points &a, const Points &b, Index dim)
{
  bool same = a.size() == b.size();
  for (Index i = 0; i < a.size() && same; ++i) same = std::equal(a[i], a[i] + dim, b[i]);
  return same;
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
