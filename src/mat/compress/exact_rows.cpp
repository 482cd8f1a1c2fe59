#include "mat/compress/exact_rows.hpp"

#include "core/dense.hpp"
#include "core/random.hpp"
#include "sys/device_option.hpp"

namespace h2 {

RowSample sample_rows(Index row_count, Index count, Index seed)
{
  count = std::min(count, row_count);
  RowSample sample;
  for (Index part = 0; part < count; ++part) {
    const Index first = row_count * part / count, size = row_count * (part + 1) / count - first;
    sample.positions.push_back(first + random_below(size, hash(seed, part)));
    sample.weights.push_back(static_cast<Real>(size));
  }
  return sample;
}

Largest largest_in(ConstView values, Range range)
{
  std::vector<Largest> parts(range.size / long_run + 1);
  parallel_runs(range.size, long_run, [&](Range run) {
    Largest own;
    for (const Index i : each({range.first + run.first, run.size}))
      if (std::abs(values(0, i)) > own.size) own = {std::abs(values(0, i)), i};
    parts[run.first / long_run] = own;
  });
  return std::ranges::max(parts, {}, &Largest::size);
}

// If a few rows hold most of the sum, as between two sets that lie apart, those and the next largest. Collective.
static std::vector<Index> leading_rows(const ClusterTree &tree, ConstView values)
{
  constexpr Index few = 32, most = 256; // rows that lead, and that are taken
  constexpr Real step = 8;              // by which the threshold falls
  const Comm &comm = tree.comm();
  const auto rows_over = [&](Real threshold) {
    std::vector<Index> rows;
    for (Index i = 0; i < values.cols; ++i)
      if (squared(values(0, i)) > threshold) rows.push_back(tree.positions().first + i);
    return rows;
  };
  const Real total = comm.sum(squared_norm(values)), largest = comm.max(largest_in(values, {0, values.cols}).size);
  Real threshold = total / few;
  if (tree.point_count() < few * few || !(largest * largest > threshold)) return {};
  while (threshold > epsilon * epsilon * total && comm.sum(length(rows_over(threshold / step))) <= most) threshold /= step;
  const std::vector<Index> own = rows_over(threshold), offsets = comm.offsets(length(own));
  std::vector<Index> all(offsets.back());
  for (Index at = offsets[comm.mpi_rank()]; const Index position : own) all[at++] = position;
  comm.sum_each(all);
  return all;
}

// Such a row stands for no others.
static void add_chosen_row(Index position, RowSample &sample)
{
  const auto place = std::ranges::find(sample.positions, position);
  if (place != sample.positions.end()) sample.weights[place - sample.positions.begin()] = 1;
  else sample.positions.push_back(position), sample.weights.push_back(1);
}

void add_largest_of_parts(const ClusterTree &tree, ConstView values, RowSample &sample)
{
  constexpr Index parts = rough_sample;
  const Index count = tree.point_count(), first = tree.positions().first;
  const auto start_of = [&](Index part) { return std::clamp<Index>((part * count + parts - 1) / parts - first, 0, values.cols); };
  std::vector<Real> negated(parts);
  std::vector<Index> largest(parts);
  std::array<Largest, parts> own;
  for (Index part = 0; part < parts; ++part) {
    own[part] = largest_in(values, {start_of(part), start_of(part + 1) - start_of(part)});
    negated[part] = -own[part].size;
  }
  tree.comm().min_each(negated);
  for (Index part = 0; part < parts; ++part)
    largest[part] = own[part].place != none && own[part].size == -negated[part] ? first + own[part].place : count;
  tree.comm().min_each(largest);
  for (const Index position : largest)
    if (position < count) add_chosen_row(position, sample);
}

bool add_largest_rows(const ClusterTree &tree, ConstView values, RowSample &sample)
{
  add_largest_of_parts(tree, values, sample);
  const std::vector<Index> leading = leading_rows(tree, values);
  for (const Index position : leading) add_chosen_row(position, sample);
  return !leading.empty();
}

Points gather_points(const ClusterTree &tree, const RowSample &sample)
{
  Points points(tree.format().stride());
  points.ids.resize(sample.positions.size());
  points.records.resize(sample.positions.size() * points.stride);
  for (Index j = 0; j < points.size(); ++j) {
    if (!tree.positions().contains(sample.positions[j])) continue;
    const Index i = sample.positions[j] - tree.positions().first;
    points.ids[j] = tree.points().ids[i];
    std::copy_n(tree.points()[i], points.stride, points.records.begin() + j * points.stride);
  }
  tree.comm().sum_each(points.ids), tree.comm().sum_each(points.records);
  return points;
}

std::vector<Scalar> gather_values(const ClusterTree &tree, const RowSample &sample, ConstView values)
{
  std::vector<Scalar> gathered;
  for (const Index position : sample.positions)
    gathered.push_back(tree.positions().contains(position) ? values(0, position - tree.positions().first) : 0);
  tree.comm().sum_each(gathered);
  return gathered;
}

Points spread_points(const ClusterTree &tree, Index count, Index seed)
{
  return gather_points(tree, sample_rows(tree.point_count(), count, seed));
}

Matrix entries_everywhere(const Kernel &kernel, const Comm &comm, PointsView rows, PointsView cols)
{
  Matrix entries(rows.size, cols.size);
  const Loan loan(kernel);
  kernel.acquire(rows, cols);
  comm.together([&] { kernel.fill(rows, cols, entries); });
  return entries;
}

// sum(cols) gives this process's part.
template <class Sum>
static Matrix sum_over_processes(const Kernel &kernel, bool transposed, PointsView points, const ClusterTree &other, Sum sum)
{
  const PointsView cols = other.points();
  transposed ? kernel.acquire(cols, points) : kernel.acquire(points, cols);
  Matrix sums;
  other.comm().together([&] { sums = sum(cols); });
  other.comm().sum_each(std::span(sums.data(), sums.view().count()));
  return sums;
}

Matrix sum_along_rows(const Kernel &kernel, bool transposed, PointsView points, const ClusterTree &other, Index count,
                      const RowTerms &add_terms)
{
  return sum_over_processes(kernel, transposed, points, other,
                            [&](PointsView cols) { return exec::sum_along(kernel, transposed, points, cols, count, add_terms); });
}

Matrix multiply_rows(const Kernel &kernel, bool transposed, PointsView points, const ClusterTree &other, ConstView X, bool with_squares)
{
  return sum_over_processes(kernel, transposed, points, other, [&](PointsView cols) {
    return chosen_executor().set_up().sum_directly({kernel, transposed, points, cols, X, with_squares});
  });
}

} // namespace h2
