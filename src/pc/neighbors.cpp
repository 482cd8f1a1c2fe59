#include "pc/neighbors.hpp"

namespace h2 {

std::vector<BoxLists> nearest_boxes(const ClusterTree &tree, int depth, Index count)
{
  const Partition &partition = tree.partition();
  std::vector<BoxLists> lists(1, BoxLists(0));
  lists[0].end_list();
  std::vector<std::pair<Real, Index>> candidates;
  for (int d = 1; d <= depth; ++d) {
    const BoxLists &above = lists.back();
    if (d > partition.chunk_depth()) tree.fetch_bounds(d, above.children());
    BoxLists here(partition.touched(d).first);
    for (const Index t : each(partition.touched(d))) {
      const Bounds &own = tree.bounds(d, t);
      candidates.clear();
      const auto consider = [&](Index s) {
        if (!own.empty() && !tree.bounds(d, s).empty()) candidates.emplace_back(remoteness(own, tree.bounds(d, s)), s);
      };
      consider(t ^ 1);
      for (const Index parent : above[t / 2]) consider(2 * parent), consider(2 * parent + 1);
      std::sort(candidates.begin(), candidates.end());
      const Real diameter = own.empty() ? 0 : own.diameter();
      for (Index taken = 0; const auto &[distance, s] : candidates) {
        const Bounds &other = tree.bounds(d, s);
        if (taken < count || (taken < 4 * count && own.gap(other) <= 0.1 * diameter)) here.add(s), ++taken;
      }
      here.end_list();
    }
    lists.push_back(std::move(here));
  }
  return lists;
}

} // namespace h2
