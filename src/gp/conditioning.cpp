#include "gp/conditioning.hpp"

#include "gp/point_tree.hpp"

#include <numeric>

namespace h2::gp {

namespace {

constexpr Index search_leaf_size = 16, batch_size = 256;

// Lowers the squared gaps of the points near x, where that brings them under `limit`.
void lower_gaps(const PointTree &tree, Index c, const Real *x, Real limit, std::vector<Real> &gaps)
{
  const PointTree::Cell &cell = tree.cells[c];
  if (squared_distance(x, cell.box) >= limit) return;
  for (const Index child : each(cell.children())) lower_gaps(tree, child, x, limit, gaps);
  if (!cell.is_leaf()) return;
  for (const Index i : each(cell.points)) gaps[i] = std::min(gaps[i], squared_distance(x, tree.points[i], cell.box.dim()));
}

// Sweep after sweep through the tree takes the points that are far from all taken before, with a spacing that halves each time.
// So a sweep's points follow each other through space, and coarser ones surround them.
std::vector<Index> coarse_to_fine(const Team &team, const PointTree &tree)
{
  const Index dim = tree.cells[0].box.dim();
  const Real shrink = dim <= 3 ? 0.25 : 0.5; // of the squared spacing
  std::vector<Index> order, left(tree.points.size());
  std::iota(left.begin(), left.end(), 0);
  std::vector<Real> gaps(left.size(), infinity);
  for (Real spacing = std::pow(tree.cells[0].box.diameter(), 2); !left.empty(); spacing *= shrink) {
    Real widest = 0;
    for (const Index i : left) widest = std::max(widest, gaps[i]);
    if (widest == 0) spacing = 0; // only repeats are left
    std::erase_if(left, [&](Index i) {
      if (gaps[i] < spacing) return false;
      order.push_back(i);
      lower_gaps(tree, 0, tree.points[i], spacing, gaps);
      return true;
    });
    team.report();
  }
  return order;
}

// Finds a point's nearest among those that come before it.
class EarlierSearch {
public:
  EarlierSearch(const PointTree &tree, const std::vector<Index> &order)
      : tree_(tree), order_(order), places_(order.size()), earliest_(tree.cells.size(), largest_index)
  {
    for (Index place = 0; place < length(order); ++place) places_[order[place]] = place;
    for (Index c = length(tree.cells) - 1; c >= 0; --c) {
      for (const Index child : each(tree.cells[c].children())) earliest_[c] = std::min(earliest_[c], earliest_[child]);
      if (!tree.cells[c].is_leaf()) continue;
      for (const Index i : each(tree.cells[c].points)) earliest_[c] = std::min(earliest_[c], places_[i]);
    }
  }

  // Their places, ascending.
  std::vector<Index> nearest(Index place, Index count) const
  {
    Query query{tree_.points[order_[place]], place, count, infinity, {}};
    query.found.reserve(2 * count + search_leaf_size);
    visit(0, query);
    query.trim();
    std::vector<Index> places(query.found.size());
    std::ranges::transform(query.found, places.begin(), &std::pair<Real, Index>::second);
    std::ranges::sort(places);
    return places;
  }

private:
  struct Query {
    const Real *x;
    Index place, count;
    Real limit; // `count` points are known within this squared distance
    std::vector<std::pair<Real, Index>> found;

    void trim()
    {
      if (length(found) < count) return;
      std::ranges::nth_element(found, found.begin() + count - 1, {}, &std::pair<Real, Index>::first);
      found.resize(count);
      limit = found.back().first;
    }
  };

  void visit(Index c, Query &query) const
  {
    const PointTree::Cell &cell = tree_.cells[c];
    if (cell.is_leaf()) {
      for (const Index i : each(cell.points)) {
        if (places_[i] >= query.place) continue;
        const Real distance = squared_distance(query.x, tree_.points[i], cell.box.dim());
        if (distance < query.limit) query.found.emplace_back(distance, places_[i]);
      }
      if (length(query.found) >= (query.limit == infinity ? 1 : 2) * query.count) query.trim();
      return;
    }
    std::array<std::pair<Real, Index>, 2> children;
    for (const Index child : each(cell.children()))
      children[child - cell.first_child] = {earliest_[child] < query.place ? squared_distance(query.x, tree_.cells[child].box) : infinity,
                                            child};
    if (children[1].first < children[0].first) std::swap(children[0], children[1]);
    for (const auto &[distance, child] : children)
      if (distance < query.limit) visit(child, query);
  }

  const PointTree &tree_;
  const std::vector<Index> &order_;
  std::vector<Index> places_, earliest_; // of each point, and the least in each cell
};

// The few coarse points decide the lengths and variances, so they get more.
Index neighbour_count(Index place, Index size, Index finest)
{
  constexpr Real growth = 1.0 / 6, most = 2.5;
  return std::lround(static_cast<Real>(finest) * std::min(most, std::pow(share_of(size, place), growth)));
}

// A point joins the group before it as long as that lowers the entries for each point, and so gets its neighbours too.
std::vector<Conditioning::Group> form_groups(const EarlierSearch &search, Range places, Index size, Index neighbours)
{
  constexpr Index largest = 32;
  std::vector<Conditioning::Group> groups;
  std::vector<Index> joined;
  for (const Index place : each(places)) {
    std::vector<Index> members = search.nearest(place, neighbour_count(place, size, neighbours));
    members.push_back(place);
    if (!groups.empty() && groups.back().own.size < largest) {
      Conditioning::Group &last = groups.back();
      joined.clear();
      std::ranges::set_union(last.members, members, std::back_inserter(joined));
      const auto entries = [](const std::vector<Index> &list) { return length(list) * length(list); };
      if (entries(joined) <= entries(last.members) + entries(members)) {
        last.members.swap(joined);
        ++last.own.size;
        continue;
      }
    }
    groups.push_back({{place, 1}, std::move(members)});
  }
  return groups;
}

} // namespace

Conditioning::Conditioning(const Team &team, PointsView records, Index dim, Index neighbours)
{
  const PointTree tree(records, dim, search_leaf_size);
  const std::vector<Index> tree_order = coarse_to_fine(team, tree);
  for (const Index i : tree_order) order.push_back(tree.points.ids[i]);

  const Range first{0, std::min(first_group_size, records.size)};
  batches.push_back({first, {}});
  if (team.owns(0)) batches[0].groups.push_back({first, {order.begin(), order.begin() + first.size}});
  const Pieces rest{records.size - first.size, batch_size};
  for (Index b = 0; b < rest.count(); ++b) batches.push_back({{first.size + rest[b].first, rest[b].size}, {}});

  const EarlierSearch search(tree, tree_order);
  team.share(length(batches), 64, [&](Index b) {
    if (b == 0) return;
    batches[b].groups = form_groups(search, batches[b].places, records.size, neighbours);
    for (Group &group : batches[b].groups)
      for (Index &member : group.members) member = order[member];
  });
}

} // namespace h2::gp
