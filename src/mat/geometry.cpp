#include "mat/geometry.hpp"
#include "sys/phases.hpp"

#include <bit>

namespace h2 {

namespace {

// In units of one block between leaves, which is about the cost of any other block.
std::vector<Real> work_by_chunk(const Geometry &geometry, const Admissibility &rule)
{
  constexpr Real per_box = 20; // bases and local factorizations
  const Partition &partition = geometry.rows->partition();
  const int chunk_depth = partition.chunk_depth();
  const Interactions pairs(*geometry.rows, *geometry.cols, geometry.leaf_depth, rule);
  std::vector<Real> work(box_count(chunk_depth));
  for (int depth = 0; depth <= geometry.leaf_depth; ++depth)
    for (const Index box : each(partition.owned(depth))) {
      const Index blocks = length(pairs.far[depth][box]) + (depth == geometry.leaf_depth ? length(pairs.near[depth][box]) : 0);
      work[depth >= chunk_depth ? box >> (depth - chunk_depth) : box << (chunk_depth - depth)] += per_box + static_cast<Real>(blocks);
    }
  partition.comm().sum_each(work);
  return work;
}

} // namespace

int finest_depth(const TreeShape &shape, int leaf_depth)
{
  constexpr Index smallest_box = 16;
  return std::max(leaf_depth, shape.depth_for(smallest_box));
}

int chunk_depth_for(const Comm &comm, int leaf_depth)
{
  return comm.size() == 1 ? 0 : std::min(leaf_depth, static_cast<int>(std::bit_width(static_cast<unsigned>(comm.size() - 1))) + 4);
}

Geometry build_geometry(const Comm &comm, const Problem &problem, Index leaf_size, const Admissibility &rule)
{
  const Timed timed(Phase::tree);
  const PointFormat &format = problem.format;
  const TreeShape row_shape{comm.sum(problem.targets.size()), problem.row_block_size};
  const TreeShape col_shape{comm.sum(problem.sources.size()), problem.one_set ? problem.row_block_size : problem.col_block_size};
  const int leaf_depth = std::max(row_shape.depth_for(leaf_size), col_shape.depth_for(leaf_size));
  const int chunk_depth = chunk_depth_for(comm, leaf_depth);
  const bool one_tree = problem.one_set && comm.all(problem.targets.records == problem.sources.records);
  const std::vector<Index> row_chunks = find_boxes(comm, row_shape, format.dim, problem.targets, chunk_depth);
  const std::vector<Index> col_chunks =
      problem.one_set ? row_chunks : find_boxes(comm, col_shape, format.dim, problem.sources, chunk_depth);

  const auto build = [&](const Partition &partition) {
    const auto tree = [&](const TreeShape &shape, const Points &points, const std::vector<Index> &chunks) {
      return std::make_shared<const ClusterTree>(partition, shape, format,
                                                 ClusterTree::distribute(partition, shape, format, points, chunks), points.size(),
                                                 problem.one_set ? finest_depth(shape, leaf_depth) : leaf_depth);
    };
    const auto rows = tree(row_shape, problem.targets, row_chunks);
    return Geometry{rows, one_tree ? rows : tree(col_shape, problem.sources, col_chunks), leaf_depth};
  };
  const Partition even(comm, chunk_depth, std::vector<Real>(box_count(chunk_depth), 1.0));
  Geometry geometry = build(even);
  if (comm.size() == 1) return geometry;
  const std::vector<Real> work = work_by_chunk(geometry, rule);
  const Partition balanced(comm, chunk_depth, work);
  constexpr Real worth_moving = 0.97;
  return balanced.largest_share(work) < worth_moving * even.largest_share(work) ? build(balanced) : geometry;
}

} // namespace h2
