#include "mat/compress/diagnostics.hpp"

#include "core/constraint.hpp"
#include "core/random.hpp"
#include "core/scratch.hpp"
#include "mat/compress/entry_table.hpp"
#include "mat/compress/exact_rows.hpp"
#include "mat/polynomials.hpp"

namespace h2 {

namespace {

Matrix entries_among(const Kernel &kernel, PointsView points)
{
  Matrix block(points.size, points.size);
  if (points.size > 0) kernel.fill(points, points, block);
  return block;
}

// Of the rows and the columns of the first `count` points.
void check_block_symmetry(const Kernel &kernel, Symmetry symmetry, PointsView points, Index count, Real tolerance)
{
  if (count == 0) return;
  const PointsView first = points.slice({0, count}), rest = points.slice({count, points.size - count});
  const Scratch columns(points.size, count), rows(count, points.size), difference(points.size, count);
  kernel.fill(points, first, columns);
  copy(columns.block(0, 0, count, count), rows.columns(0, count));
  if (rest.size > 0) kernel.fill(first, rest, rows.columns(count, rest.size));
  copy(rows, difference, symmetry == Symmetry::hermitian ? Op::adjoint : Op::transpose);
  add(-1, columns, difference);
  if (squared_norm(difference) <= tolerance * tolerance * squared_norm(columns)) return;
  Index i = 0, j = 0;
  for (Index col = 0; col < count; ++col)
    for (Index row = 0; row < points.size; ++row)
      if (squared(difference(row, col)) > squared(difference(i, j))) i = row, j = col;
  throw Error(Fault::wrong_argument,
              text("The matrix is declared ", symmetry == Symmetry::hermitian ? "Hermitian" : "symmetric", ", but entry (", points.ids[i],
                   ", ", points.ids[j], ") is ", columns(i, j), " and entry (", points.ids[j], ", ", points.ids[i], ") is ", rows(j, i),
                   ", a mismatch of ", std::abs(difference(i, j)),
                   ". Correct the kernel, or do not set MAT_SYMMETRIC, MAT_HERMITIAN or MAT_SPD"));
}

} // namespace

Shell find_edge_of_support(const Kernel &kernel, const ClusterTree &rows, const ClusterTree &cols, Real norm)
{
  const Index m = rows.point_count(), n = cols.point_count();
  if (m == 0 || n == 0 || kernel.traits.is_stationary() || !kernel.traits.rough.is_empty()) return kernel.traits.rough;
  RowSample sample = sample_rows(m, fair_sample - 2, -4);
  sample.positions.insert(sample.positions.end(), {0, m - 1}); // opposite corners, which see the longest distances
  const Points targets = gather_points(rows, sample);
  const PointsView sources = cols.points();
  const Real negligible = epsilon * norm / std::sqrt(static_cast<Real>(m) * static_cast<Real>(n));
  // The least squared distance of a zero; and negated, the greatest of an entry and the greatest of all.
  using Extremes = std::array<Real, 3>;
  const Loan loan(kernel);
  kernel.acquire(targets, sources);
  constexpr Index batch = 256;
  std::vector<Extremes> parts(sources.size / batch + 1, {infinity, 0, 0});
  const auto scan = [&](Range run) {
    const PointsView part = sources.slice(run);
    const Scratch block(targets.size(), part.size);
    kernel.fill(targets, part, block);
    Extremes own = parts[run.first / batch];
    for (Index j = 0; j < part.size; ++j)
      for (Index i = 0; i < targets.size(); ++i) {
        const Real square = squared_distance(targets[i], part[j], rows.format().dim);
        own[2] = std::min(own[2], -square);
        if (std::abs(block(i, j)) > negligible) own[1] = std::min(own[1], -square);
        else if (block(i, j) == Scalar(0) && square > 0) own[0] = std::min(own[0], square);
      }
    parts[run.first / batch] = own;
  };
  const ThreadsFor threads(kernel);
  rows.comm().together([&] { parallel_runs(sources.size, batch, scan); });
  const auto extreme = [&](int k) {
    return std::sqrt(std::abs(rows.comm().min(std::ranges::min(parts, {}, [&](const Extremes &part) { return part[k]; })[k])));
  };
  const Real zero = extreme(0), entry = extreme(1), longest = extreme(2);
  constexpr Real underflow = 2; // zeros so many times further than the last entry are that
  constexpr Real elongated = 8; // those so many times nearer have some other cause, such as coplanar points
  constexpr Real margin = 1.1;  // if the support is no ball, the sample may have missed its extremes
  if (entry >= longest || zero > underflow * entry || elongated * zero < entry) return {};
  return entry < zero ? Shell{entry, zero} : Shell{zero / margin, entry * margin};
}

void check_symmetry(const Kernel &kernel, Symmetry symmetry, const ClusterTree &tree, Cut leaves, Real tolerance)
{
  tolerance = std::max(tolerance, rounding_noise);
  if (is_entry_table(kernel)) { // whose entries cost no calls, so each leaf is checked against all later points
    const Points all = spread_points(tree, tree.point_count(), 0);
    const auto check_onwards = [&](Index leaf) {
      const Range own = tree.cell(leaf).positions;
      check_block_symmetry(kernel, symmetry, all.view().slice({own.first, all.size() - own.first}), own.size, tolerance);
    };
    return tree.comm().together([&] { parallel_each(tree.owned_in(leaves), check_onwards); });
  }
  const Points spread = spread_points(tree, good_sample, -2);
  kernel.acquire(spread, spread);
  tree.comm().together([&] {
    check_block_symmetry(kernel, symmetry, spread, spread.size(), tolerance);
    parallel_each(tree.owned_in(leaves), [&](Index leaf) {
      const Range range = tree.local_range(leaf);
      const PointsView some = tree.points().slice({range.first, std::min(range.size, good_sample / 2)});
      check_block_symmetry(kernel, symmetry, some, some.size, tolerance);
    });
  });
}

bool needs_tail(const Kernel &kernel, const ClusterTree &tree)
{
  if (kernel.traits.formula || kernel.traits.tail_degree) return kernel.traits.tail_degree.has_value();
  bool is_positive = false;
  tree.comm().together([&] {
    if (tree.points().size > 0) is_positive = std::real(entries_among(kernel, tree.points().slice({0, 1}))(0, 0)) > 0;
  });
  return tree.comm().all(!is_positive);
}

Real smallest_leaf_eigenvalue(const Kernel &kernel, const ClusterTree &tree, Cut leaves)
{
  const bool has_tail = needs_tail(kernel, tree);
  const auto smallest_of = [&](Index leaf) -> Real {
    Matrix L = entries_among(kernel, tree.points().slice(tree.local_range(leaf)));
    if (has_tail && L.rows() > 0) {
      constexpr Index few_dimensions = 6;
      const Index degree = kernel.traits.tail_degree.value_or(tree.format().dim <= few_dimensions ? 2 : 0);
      Constraint(Monomials(tree.cell(leaf).bounds, degree).at(tree.points().slice(tree.local_range(leaf)))).reduce(L, true);
    }
    if (L.rows() == 0) return infinity;
    if (!cholesky(L)) return has_tail ? std::numeric_limits<Real>::min() : 0;
    constexpr int steps = 3; // of inverse iteration, which give the eigenvalue to a small factor
    Matrix x(1, L.rows());
    for (Index i = 0; i < L.rows(); ++i) x(0, i) = random_normal(hash(leaf, i));
    for (int step = 0; step < steps; ++step) {
      scale(1 / std::sqrt(squared_norm(x)), x);
      solve_lower_from_right(L, Op::adjoint, x), solve_lower_from_right(L, Op::plain, x);
    }
    return 1 / std::sqrt(squared_norm(x));
  };
  const std::vector<Index> cells = tree.owned_in(leaves);
  std::vector<Real> found(cells.size() + 1, infinity);
  tree.comm().together([&] { parallel_for(length(cells), [&](Index i) { found[i] = smallest_of(cells[i]); }); });
  const Real smallest = tree.comm().min(std::ranges::min(found));
  return std::isfinite(smallest) ? smallest : 0;
}

} // namespace h2
