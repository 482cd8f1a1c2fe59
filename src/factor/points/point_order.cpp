#include "factor/points/point_order.hpp"

#include "tree/nearest.hpp"

namespace h2 {

PointOrder::PointOrder(const ClusterTree &tree, const std::vector<Real> &nuggets, Index tail_degree)
    : tree_(tree), tail_degree_(tail_degree), boxes_(thin_points(tree, nuggets))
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
  for (Index i = 0; i < length(nearest) && tree_.comm().size() > 1; ++i)
    std::ranges::copy_if(nearest[i], std::back_inserter(remote), [&](Index s) { return !tree_.owns(s); });
  boxes_.fetch(tree_.partition(), remote);

  tree_.comm().together([&] {
    PointProblems problems(kernel, tree_, boxes_, neighbors, receive, tail_degree_);
    for (Index i = 0; i < length(band.cells); ++i) problems.add(i, band.cells[i], nearest[i]);
    problems.finish();
  });
}

} // namespace h2
