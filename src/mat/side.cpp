#include "mat/side.hpp"

#include "tree/box_layout.hpp"

namespace h2 {

Side::Side(std::shared_ptr<const ClusterTree> tree, Interactions pairs)
    : tree_(std::move(tree)), pairs_(std::move(pairs)), levels_(pairs_.near.size()), points_(tree_->points())
{
  Level &leaves = levels_.back();
  leaves.active = PerBox<Range>(tree_->partition(), leaf_depth());
  for (const Index box : each(leaves.active.owned())) leaves.active[box] = tree_->local_range(leaf_depth(), box);
  leaves.active_span = {0, points_.size()};
}

Index Side::bytes() const
{
  Index sum = tree_->bytes() + pairs_.bytes() + points_.bytes();
  for (const Level &level : levels_)
    for (const Index box : each(level.bases.owned())) sum += level.bases[box].bytes();
  return sum;
}

std::vector<Mirror> Side::fetch_slots(int depth, PerBox<Range> &ranges, std::vector<Index> boxes)
{
  const Partition &partition = tree_->partition();
  std::vector<Mirror> mirrors;
  Index end = points_.size();
  const std::vector<Index> added = place_ghosts(partition, depth, std::move(boxes), ranges, end, mirrors);
  // The answers come in the order of the owners, which is that of the boxes.
  partition.comm().ask(
      added, [&](Index box) { return partition.owner(depth, box); },
      [&](Index box, Packer &out) { out(Points(points().slice(ranges[box]))); },
      [&](Index, Unpacker &in) { points_.append(in.take<Points>()); });
  return mirrors;
}

void Side::set_bases(int depth, PerBox<Basis> bases)
{
  const Partition &partition = tree_->partition();
  Level &level = levels_[depth];
  level.bases = std::move(bases);
  level.skeleton = PerBox<Range>(partition, depth);
  Points skeletons(points_.stride);
  for (const Index box : each(level.bases.owned())) {
    const Basis &basis = level.bases[box];
    level.skeleton[box] = {points_.size() + skeletons.size(), basis.rank()};
    for (Index j = 0; j < basis.rank(); ++j) skeletons.append(points(depth, Set::active, box), basis.order[j]);
  }
  points_.append(skeletons);
  if (depth == 0) return;

  if (depth <= partition.chunk_depth()) {
    const std::vector<Mirror> mirrors = fetch_slots(depth, level.skeleton, partition.descendants(depth - 1, depth));
    level.to_parents = Exchange(partition.comm(), points_.size(), mirrors);
  }
  Level &parents = levels_[depth - 1];
  parents.active = PerBox<Range>(partition, depth - 1);
  const Range owned = parents.active.owned();
  parents.active_span = {owned.size > 0 ? level.skeleton[2 * owned.first].first : points_.size(), 0};
  for (const Index box : each(owned)) {
    parents.active[box] = {parents.active_span.end(), level.skeleton[2 * box].size + level.skeleton[2 * box + 1].size};
    parents.active_span.size += parents.active[box].size;
  }
}

void Side::add_ghosts(int depth, Set set, std::vector<Index> boxes)
{
  Level &level = levels_[depth];
  const std::vector<Mirror> mirrors = fetch_slots(depth, set == Set::active ? level.active : level.skeleton, std::move(boxes));
  level.ghosts.insert(level.ghosts.end(), mirrors.begin(), mirrors.end());
}

void Side::pass_up(int depth, bool conjugated, View x) const
{
  for (int d = std::min(depth, leaf_depth()); d >= 0; --d) {
    const Level &level = levels_[d];
    for (const Index box : each(level.bases.owned())) {
      if (level.bases.owned().contains(box + 1)) level.bases[box + 1].prefetch();
      level.bases[box].gather(x.columns(level.active[box]), conjugated, x.columns(level.skeleton[box]));
    }
    level.to_parents.fetch(x, x);
  }
}

void Side::pass_down(int depth, bool conjugated, View y) const
{
  for (int d = 0; d <= std::min(depth, leaf_depth()); ++d) {
    const Level &level = levels_[d];
    level.to_parents.add_back(y, y);
    for (const Index box : each(level.bases.owned())) {
      if (level.bases.owned().contains(box + 1)) level.bases[box + 1].prefetch();
      level.bases[box].scatter_add(y.columns(level.skeleton[box]), conjugated, y.columns(level.active[box]));
    }
  }
}

const Exchange &Side::ghosts(int depth) const
{
  depth = std::min(depth, leaf_depth());
  std::optional<Exchange> &exchange = levels_[depth].ghosts_from_here;
  if (!exchange) {
    std::vector<Mirror> mirrors;
    for (int d = 0; d <= depth; ++d) mirrors.insert(mirrors.end(), levels_[d].ghosts.begin(), levels_[d].ghosts.end());
    exchange.emplace(tree_->comm(), points_.size(), mirrors);
  }
  return *exchange;
}

} // namespace h2
