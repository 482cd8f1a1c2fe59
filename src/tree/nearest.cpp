#include "tree/nearest.hpp"

#include "core/threads.hpp"

namespace h2 {

namespace {

// Depth first, the nearer child first. No cell is nearer than its parent, so whole subtrees are passed over.
class Search {
public:
  Search(const ClusterTree &tree, Cut cut, Index own, Index count)
      : tree_(tree), cut_(cut), own_(own), bounds_(tree.cell(own).bounds), count_(count)
  {
    found_.reserve(count + 1);
    if (count > 0) visit(rate(0));
  }

  // A cell that could not be opened stands for those below it, and its children join `missing`.
  std::vector<Index> cells(std::vector<Index> &missing) const
  {
    std::vector<Index> result;
    result.reserve(found_.size());
    for (const auto &[distance, s] : found_) result.push_back(s);
    for (const Rated &rated : closed_)
      if (is_wanted(rated)) tree_.can_open(rated.second, missing);
    return result;
  }

private:
  using Rated = std::pair<Real, Index>;

  // The centre breaks ties among cells that touch.
  Rated rate(Index s) const
  {
    const Bounds &other = tree_.cell(s).bounds;
    if (s == own_ || other.empty()) return {infinity, s};
    Real gap = 0, from_centre = 0;
    for (Index k = 0; k < other.dim(); ++k) {
      const Real low = other.low(k), high = other.high(k), centre = bounds_.low(k) + bounds_.side(k) / 2;
      const Real apart = std::max(low - bounds_.high(k), bounds_.low(k) - high), beyond = std::max(low - centre, centre - high);
      gap += (apart + std::abs(apart)) / 2 * apart, from_centre += (beyond + std::abs(beyond)) / 2 * beyond; // with no branch
    }
    return {std::sqrt(gap) + std::sqrt(from_centre), s};
  }

  bool is_wanted(const Rated &rated) const { return rated.first < infinity && (length(found_) < count_ || rated <= found_.back()); }

  void visit(const Rated &rated)
  {
    if (!is_wanted(rated)) return;
    const Cell &cell = tree_.cell(rated.second);
    if (cut_.is_above(cell)) {
      if (tree_.can_open(rated.second, unused_)) {
        const Rated left = rate(rated.second + 1), right = rate(cell.right);
        visit(std::min(left, right)), visit(std::max(left, right));
        return;
      }
      closed_.push_back(rated);
    }
    found_.insert(std::ranges::upper_bound(found_, rated), rated);
    if (length(found_) > count_) found_.pop_back();
  }

  const ClusterTree &tree_;
  Cut cut_;
  Index own_;
  const Bounds &bounds_;
  Index count_;
  std::vector<Rated> found_, closed_;
  std::vector<Index> unused_;
};

} // namespace

std::vector<std::vector<Index>> nearest_cells(const ClusterTree &tree, Cut cut, const std::vector<Index> &cells, Index count)
{
  std::vector<std::vector<Index>> nearest(cells.size());
  const auto search = [&](Index item, std::vector<Index> &missing) {
    nearest[item] = Search(tree, cut, cells[item], count).cells(missing);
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
