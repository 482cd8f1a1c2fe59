#include "tree/cluster_tree.hpp"

#include "core/dense.hpp"

#include <numeric>

namespace h2 {

Points ClusterTree::distribute(const Partition &partition, const TreeShape &shape, const PointFormat &format, PointsView points,
                               const std::vector<Index> &chunks)
{
  const int depth = partition.chunk_depth();
  std::map<Index, Points> by_chunk;
  for (Index i = 0; i < points.size; ++i) by_chunk.try_emplace(chunks[i], points.stride).first->second.append(points, i);
  Mail outgoing;
  for (auto &[chunk, part] : by_chunk) Packer(outgoing[partition.owner(depth, chunk)]).operator()(chunk, part);
  by_chunk.clear();
  for (const auto &[sender, bytes] : partition.comm().deliver(std::move(outgoing)))
    for (Unpacker in(bytes); !in.done();) {
      Points &part = by_chunk.try_emplace(in.take<Index>(), points.stride).first->second;
      part.append(in.take<Points>());
    }

  Points ordered(points.stride);
  ordered.reserve(shape.positions(depth, partition.owned(depth)).size);
  for (const auto &[chunk, part] : by_chunk) {
    std::vector<Index> members(part.size());
    std::iota(members.begin(), members.end(), 0);
    order_box(shape, format.dim, part, depth, chunk, members);
    for (const Index i : members) ordered.append(part, i);
  }
  return ordered;
}

ClusterTree::ClusterTree(const Partition &partition, const TreeShape &shape, const PointFormat &format, Points points, Index user_count,
                         int depth)
    : partition_(partition), shape_(shape), format_(format), points_(std::move(points)),
      positions_(shape.positions(partition.chunk_depth(), partition.owned(partition.chunk_depth()))),
      user_offsets_(comm().offsets(user_count))
{
  bound_boxes(depth);
  std::vector<Mirror> mirrors;
  for (Index i = 0; i < points_.size(); ++i)
    if (const Index id = points_.ids[i]; !user_rows().contains(id)) {
      const int owner = owner_in(user_offsets_, id);
      mirrors.push_back({{i, 1}, owner, id - user_offsets_[owner]});
    }
  from_user_ = Exchange(comm(), user_count, mirrors);
}

void ClusterTree::bound_boxes(int depth)
{
  const int chunk_depth = partition_.chunk_depth();
  const Index dim = format_.dim;
  for (int d = 0; d <= depth; ++d) bounds_.emplace_back(partition_, d);
  for (int d = depth; d >= 0; --d) {
    for (const Index box : each(d >= chunk_depth ? partition_.owned(d) : Range{0, box_count(d)})) {
      Bounds result(dim);
      if (d < depth) result.include(bounds(d + 1, 2 * box)), result.include(bounds(d + 1, 2 * box + 1));
      else
        for (const Index i : each(local_range(d, box))) result.include(points_[i], format_.has_radius ? points_[i][points_.stride - 1] : 0);
      bounds_[d][box] = std::move(result);
    }
    if (d != chunk_depth) continue;
    std::vector<Real> limits(2 * dim * box_count(d), infinity);
    for (const Index box : each(partition_.owned(d)))
      std::copy_n(bounds_[d][box].limits().begin(), 2 * dim, limits.begin() + 2 * dim * box);
    comm().min_each(limits);
    for (Index box = 0; box < box_count(d); ++box)
      bounds_[d][box].limits().assign(limits.begin() + 2 * dim * box, limits.begin() + 2 * dim * (box + 1));
  }
}

Index ClusterTree::bytes() const
{
  return points_.bytes() + 2 * partition_.owned(depth()).size * (Index{sizeof(Bounds)} + 16 * format_.dim);
}

Range ClusterTree::local_range(int depth, Index box) const
{
  const Range range = shape_.positions(depth, box);
  return {range.first - positions_.first, range.size};
}

Range ClusterTree::user_rows() const
{
  const int p = comm().mpi_rank();
  return {user_offsets_[p], user_offsets_[p + 1] - user_offsets_[p]};
}

void ClusterTree::to_tree(ConstView user, View tree) const
{
  from_user_.begin_fetch(user, tree);
  const Range here = user_rows();
  for (Index i = 0; i < points_.size(); ++i)
    if (const Index id = points_.ids[i]; here.contains(id))
      for (Index w = 0; w < tree.rows; ++w) tree(w, i) = user(w, id - here.first);
  from_user_.end_fetch(user, tree);
}

void ClusterTree::to_user(ConstView tree, View user) const
{
  if (comm().size() > 1) set_zero(user);
  from_user_.add_back(tree, user);
  const Range here = user_rows();
  for (Index i = 0; i < points_.size(); ++i)
    if (const Index id = points_.ids[i]; here.contains(id))
      for (Index w = 0; w < tree.rows; ++w) user(w, id - here.first) = tree(w, i);
}

} // namespace h2
