#include "factor/points/point_order.hpp"

#include "tree/nearest.hpp"

#include <numeric>

namespace h2 {

PointOrder::PointOrder(const ClusterTree &tree, const std::vector<Real> &nuggets) : tree_(tree), boxes_(thin_points(tree, nuggets))
{
  for (const ClusterTree::Band &band : tree_.bands()) {
    Band own{{band.band, {}}, 0};
    std::ranges::copy_if(band.cells, std::back_inserter(own.cells), [&](Index t) { return box(t).eliminated() > 0; });
    for (const Index t : own.cells) own.eliminated += box(t).eliminated();
    own.eliminated = tree_.comm().sum(own.eliminated);
    if (own.eliminated > 0) bands_.push_back(std::move(own));
  }
  std::ranges::reverse(bands_);
}

void PointOrder::solve(const Kernel &kernel, const Band &band, Index neighbors,
                       const std::function<void(Index, const PointTerm &)> &receive)
{
  const auto nearest = nearest_cells(tree_, {-1, band.band}, band.cells, PointProblems::cells_for(neighbors, tree_.format().dim));
  std::vector<Index> remote;
  for (const std::vector<Index> &list : nearest)
    std::ranges::copy_if(list, std::back_inserter(remote), [&](Index s) { return !tree_.owns(s); });
  boxes_.fetch(tree_.partition(), remote);

  const auto solve_run = [&](Range run) {
    std::vector<Index> order(run.size);
    std::iota(order.begin(), order.end(), run.first);
    std::ranges::stable_sort(order, std::greater<>(), [&](Index i) { return box(band.cells[i]).eliminated(); });
    PointProblems problems(kernel, tree_, boxes_, neighbors, receive);
    for (const Index i : order) problems.add(i, band.cells[i], nearest[i]);
    problems.finish();
  };
  tree_.comm().together([&] { parallel_runs(length(band.cells), 64, solve_run); });
}

} // namespace h2
