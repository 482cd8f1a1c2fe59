#include "mat/compress/diagnostics.hpp"

#include "core/constraint.hpp"
#include "core/random.hpp"
#include "core/scratch.hpp"
#include "mat/compress/exact_rows.hpp"
#include "mat/polynomials.hpp"
#include "sys/phases.hpp"

namespace h2 {

namespace {

Matrix entries_among(const Kernel &kernel, PointsView points)
{
  Matrix block(points.size, points.size);
  if (points.size > 0) kernel.fill(points, points, block);
  return block;
}

void check_block_symmetry(const Kernel &kernel, Symmetry symmetry, PointsView points, Real tolerance)
{
  const Matrix A = entries_among(kernel, points);
  Matrix difference = copy_of(A, symmetry == Symmetry::hermitian ? Op::adjoint : Op::transpose);
  add(-1, A, difference);
  if (squared_norm(difference) <= tolerance * tolerance * squared_norm(A)) return;
  const Scalar *values = difference.data();
  const Index worst =
      std::max_element(values, values + points.size * points.size, [](Scalar a, Scalar b) { return squared(a) < squared(b); }) - values;
  const Index i = worst % points.size, j = worst / points.size;
  throw Error(Fault::wrong_argument, text("The matrix is declared ", symmetry == Symmetry::hermitian ? "Hermitian" : "symmetric",
                                          ", but entry (", points.ids[i], ", ", points.ids[j], ") is ", A(i, j), " and entry (",
                                          points.ids[j], ", ", points.ids[i], ") is ", A(j, i), ", a mismatch of ", std::abs(values[worst]),
                                          ". Correct the kernel, or do not set MAT_SYMMETRIC, MAT_HERMITIAN or MAT_SPD"));
}

// The product of K, or of K^T, with random signs x.
Matrix product_with_signs(const Compressed &matrix, bool transposed, Index seed, Matrix &x)
{
  const ClusterTree &rows = (transposed ? matrix.cols() : matrix.rows()).tree(),
                    &cols = (transposed ? matrix.rows() : matrix.cols()).tree();
  Matrix y(1, rows.positions().size);
  x.reshape(1, cols.positions().size);
  const std::uint64_t stream = hash(seed);
  const auto draw = [&, first = stream + cols.positions().first](Index i) { x(0, i) = random_sign(scramble(first + i)); };
  parallel_for(x.cols(), draw, long_run);
  matrix.multiply(transposed, x, y);
  require(matrix.comm().all(std::all_of(y.data(), y.data() + y.cols(), is_finite)), Fault::not_finite,
          "A product with the compressed matrix overflows. Scale the coordinates or the kernel");
  return y;
}

// Whether such a product looks as if all rows had one norm. Its values are then about normal, so that a part p of them is under p times
// their root mean square. Huge rows, and tiny ones, make far more so small.
bool looks_even(const ClusterTree &rows, ConstView y)
{
  constexpr Real small = 1.0 / 64, commonly = 6; // times as many, where rows differ by the usual few times
  constexpr Real rarely = 100;                   // one even matrix in so many has a value that is this far below its usual least
  const Comm &comm = rows.comm();
  const auto count = static_cast<Real>(std::max<Index>(rows.point_count(), 1));
  const Real mean = std::sqrt(comm.sum(squared_norm(y)) / count);
  const auto count_under = [&](Real part) {
    const auto is_under = [&](Scalar value) { return std::abs(value) < part * mean; };
    return static_cast<Real>(comm.sum<Index>(std::count_if(y.data, y.data + y.cols, is_under)));
  };
  bool is_even = count_under(1 / (rarely * count)) == 0;
  for (Real part = small; part * count >= 1; part *= small) is_even = is_even && count_under(part) <= commonly * (part * count + 1);
  return is_even;
}

} // namespace

Shell find_edge_of_support(const Kernel &kernel, const ClusterTree &rows, const ClusterTree &cols, Real norm)
{
  const Index m = rows.point_count(), n = cols.point_count();
  if (m == 0 || n == 0 || kernel.traits.is_stationary() || !kernel.traits.rough.is_empty()) return kernel.traits.rough;
  RowSample sample = sample_rows(m, 12, -4);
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
  // Zeros far beyond the last entry are underflow, and those far before it have some other cause, such as coplanar points.
  if (entry >= longest || zero > 2 * entry || 8 * zero < entry) return {};
  if (entry < zero) return {0.999 * entry, 1.001 * zero};
  return {0.9 * zero, 1.1 * entry}; // the support is no ball, and the sample may have missed its extremes
}

void check_symmetry(const Kernel &kernel, Symmetry symmetry, const ClusterTree &tree, Cut leaves, Real tolerance)
{
  constexpr Index spread_points = 64, near_points = 32;
  tolerance = std::max(tolerance, 64 * epsilon);
  const Points spread = gather_points(tree, sample_rows(tree.point_count(), spread_points, -2));
  kernel.acquire(spread, spread);
  tree.comm().together([&] {
    check_block_symmetry(kernel, symmetry, spread, tolerance);
    parallel_each(tree.owned_in(leaves), [&](Index leaf) {
      const Range range = tree.local_range(leaf);
      check_block_symmetry(kernel, symmetry, tree.points().slice({range.first, std::min(range.size, near_points)}), tolerance);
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
    Matrix x(1, L.rows()); // inverse iteration
    for (Index i = 0; i < L.rows(); ++i) x(0, i) = random_normal(hash(leaf, i));
    for (int step = 0; step < 3; ++step) {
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

MeasuredError measure_error(const Compressed &matrix, Index checked_rows, Index seed)
{
  const Timed timed(Phase::verification);

  const ClusterTree &rows = matrix.rows().tree(), &cols = matrix.cols().tree();
  Matrix x;
  const Matrix y = product_with_signs(matrix, false, seed, x);
  RowSample sample = sample_rows(rows.point_count(), checked_rows, seed);
  const bool has_leading_rows = add_largest_rows(rows, y, sample);
  const RowSums exact = sum_rows(matrix.kernel(), false, gather_points(rows, sample), cols, x);
  const std::vector<Scalar> found = gather_values(rows, sample, y);
  Real error = 0, in_chosen_rows = 0, norm = 0;
  for (Index j = 0; j < length(found); ++j) {
    error += sample.weights[j] * squared(found[j] - exact.products[j]);
    in_chosen_rows += sample.weights[j] == 1 ? squared(found[j] - exact.products[j]) : 0;
    norm += sample.weights[j] * exact.squared_norms[j];
  }
  // Rows that lead only by a few near entries, which are exact, hold no more of the error than any others.
  constexpr Real noticeable = 1.0 / 32;
  const bool is_concentrated = has_leading_rows && in_chosen_rows >= noticeable * error;
  return {norm > 0 ? std::sqrt(error / norm) : 0, std::sqrt(error), is_concentrated, looks_even(rows, y)};
}

bool has_even_columns(const Compressed &matrix, Index seed)
{
  const Timed timed(Phase::verification);
  Matrix x;
  return looks_even(matrix.cols().tree(), product_with_signs(matrix, true, seed, x));
}

} // namespace h2
