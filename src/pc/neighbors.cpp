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
      const auto consider = [&](Index s) { // the centres break ties among boxes that touch
        const Bounds &other = tree.bounds(d, s);
        if (own.empty() || other.empty()) return;
        const Real distance = own.gap(other) + 0.25 * own.centre_distance(other);
        candidates.emplace_back(distance, s);
      };
      consider(t ^ 1);
      for (const Index parent : above[t / 2]) consider(2 * parent), consider(2 * parent + 1);
      std::sort(candidates.begin(), candidates.end());
      for (Index i = 0; i < std::min(count, length(candidates)); ++i) here.add(candidates[i].second);
      here.end_list();
    }
    lists.push_back(std::move(here));
  }
  return lists;
}

} // namespace h2
