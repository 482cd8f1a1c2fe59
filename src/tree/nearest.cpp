#include "tree/nearest.hpp"

#include "core/threads.hpp"

namespace h2 {

std::vector<std::vector<Index>> nearest_cells(const ClusterTree &tree, Cut cut, const std::vector<Index> &cells, Index count)
{
  std::vector<std::vector<Index>> nearest(cells.size());
  const auto search = [&](Index item, std::vector<Index> &missing) {
    std::vector<std::pair<Real, Index>> queue;
    queue.reserve(4 * count);
    const Bounds &own = tree.cell(cells[item]).bounds;
    // The centre breaks ties among cells that touch. No cell is nearer than its parent, so the search can stop early.
    const auto consider = [&](Index s) {
      const Bounds &other = tree.cell(s).bounds;
      if (s == cells[item] || other.empty()) return;
      queue.emplace_back(other.gap(own) + other.gap_from_centre(own), s);
      std::ranges::push_heap(queue, std::greater<>());
    };
    std::vector<Index> &found = nearest[item];
    found.clear();
    consider(0);
    while (!queue.empty() && length(found) < count) {
      std::ranges::pop_heap(queue, std::greater<>());
      const Index s = queue.back().second;
      queue.pop_back();
      if (!cut.is_above(tree.cell(s)) || !tree.can_open(s, missing)) found.push_back(s);
      else std::ranges::for_each(children(s, tree.cell(s)), consider);
    }
  };

  // Most searches meet no cell that has to be fetched.
  std::vector<std::vector<Index>> missing(cells.size());
  tree.comm().together([&] {
    parallel_for(
        length(cells), [&](Index item) { search(item, missing[item]); }, 32);
  });
  std::vector<Index> again;
  for (Index item = 0; item < length(cells); ++item)
    if (!missing[item].empty()) again.push_back(item);
  tree.explore(again, search);
  return nearest;
}

} // namespace h2
