#include "tree/cluster_tree.hpp"

#include "core/dense.hpp"
#include "core/threads.hpp"

namespace h2 {

// The places in part.cells of the cells down to the chunks, each with the known cells below it if it is a chunk.
static std::vector<Range> top_runs_of(const TreePart &part)
{
  std::vector<Range> runs;
  for (Index first = 0; first < length(part.cells); first = runs.back().end()) {
    Index last = first;
    if (first + 1 < length(part.cells) && part.chunks.is_below(part.cells[first + 1].second))
      while (!part.cells[last].second.is_tip()) last += part.cells[last].second.right - part.cells[last].first;
    runs.push_back({first, last + 1 - first});
  }
  return runs;
}

Partition partition_of(const Comm &comm, const TreePart &part)
{
  Partition partition{comm, std::vector<Index>(comm.size() + 1, part.cell_count), std::vector<Index>(comm.size() + 1, part.point_count)};
  int next = 0;
  Index first = none; // of the cells that go with the next chunk
  for (const Range run : top_runs_of(part)) {
    const auto &[id, cell] = part.cells[run.first];
    if (first == none) first = id;
    if (part.chunks.is_above(cell)) continue;
    for (; next <= owner_of_chunk(comm, part.point_count, cell.positions); ++next) {
      partition.first_cell[next] = first;
      partition.first_position[next] = cell.positions.first;
    }
    first = none;
  }
  return partition;
}

ClusterTree::ClusterTree(const Comm &comm, TreePart part, const PointFormat &format, Index user_count)
    : partition_(partition_of(comm, part)), format_(format), points_(std::move(part.points)), user_offsets_(comm.offsets(user_count)),
      cells_(partition_)
{
  bound_cells(part);
  for (const auto &[id, cell] : part.cells) cells_[id].repeats = part.repeats;
  list_bands();
  std::vector<Mirror> mirrors;
  for (Index i = 0; i < points_.size() && comm.size() > 1; ++i)
    if (const Index id = points_.ids[i]; !user_rows().contains(id)) {
      const int owner = owner_in(user_offsets_, id);
      mirrors.push_back({{i, 1}, owner, id - user_offsets_[owner]});
    }
  from_user_ = Exchange(comm, user_count, mirrors);
}

// Takes the cells over, with their bounds.
void ClusterTree::bound_cells(const TreePart &part)
{
  const auto bound = [&](Index place) {
    const Index id = part.cells[place].first;
    Cell &cell = cells_[id] = part.cells[place].second;
    cell.bounds = Bounds(format_.dim);
    if (!part.chunks.is_above(cell) && !owns(id)) return;
    if (cell.is_tip())
      for (const Index i : each(local_range(id))) cell.bounds.include(points_[i], format_.has_radius ? points_[i][points_.stride - 1] : 0);
    else
      for (const Index child : children(id, cell)) cell.bounds.include(cells_[child].bounds);
  };
  const std::vector<Range> runs = top_runs_of(part);
  comm().together([&] {
    parallel_for(length(runs), [&](Index r) {
      for (Index place = runs[r].end() - 1; place > runs[r].first; --place) bound(place); // all of which are owned
    });
  });
  std::vector<Index> top; // children first
  std::vector<Real> limits;
  for (Index r = length(runs) - 1; r >= 0; --r) {
    const Index id = part.cells[runs[r].first].first;
    bound(runs[r].first);
    top.push_back(id);
    limits.insert(limits.end(), cells_[id].bounds.limits().begin(), cells_[id].bounds.limits().end());
  }
  comm().min_each(limits);
  for (Index i = 0; i < length(top); ++i)
    std::copy_n(limits.begin() + 2 * format_.dim * i, 2 * format_.dim, cells_[top[i]].bounds.limits().begin());
}

void ClusterTree::list_bands()
{
  using ByBand = std::map<Index, std::vector<Index>, std::greater<>>;
  constexpr Index grain = 4096; // cells
  const std::vector<ByBand> parts = list_of_runs(owned().size, grain, [&](Range run) {
    ByBand part;
    for (const Index id : each({owned().first + run.first, run.size})) part[cell(id).band].push_back(id);
    return part;
  });
  ByBand own;
  for (const ByBand &part : parts)
    for (const auto &[band, cells] : part) own[band].insert(own[band].end(), cells.begin(), cells.end());
  for (;;) {
    const Index band = comm().max(own.empty() ? none : own.begin()->first);
    if (band == none) return;
    bands_.push_back({band, std::move(own[band])});
    own.erase(band);
  }
}

Index ClusterTree::bytes() const
{
  return points_.bytes() + owned().size * (Index{sizeof(Cell)} + 16 * format_.dim);
}

std::vector<Index> ClusterTree::owned_in(Cut cut) const
{
  std::vector<Index> ids;
  for (const Index id : each(owned()))
    if (cut.holds(cell(id))) ids.push_back(id);
  return ids;
}

bool ClusterTree::has_most_points_in(const std::vector<Index> &cells, const std::function<bool(Index)> &qualifies) const
{
  Index count = 0;
  for (const Index id : cells) count += qualifies(id) ? cell(id).positions.size : 0;
  return 2 * comm().sum(count) > point_count();
}

bool ClusterTree::is_ancestor(Index id, Index descendant) const
{
  while (descendant > id) descendant = cell(descendant).parent;
  return descendant == id;
}

bool ClusterTree::can_open(Index id, std::vector<Index> &missing) const
{
  const std::array<Index, 2> both = children(id, cell(id));
  if (cells_.has(both[0]) && cells_.has(both[1])) return true;
  missing.insert(missing.end(), both.begin(), both.end());
  return false;
}

// Calls visit(vector, position, row) for the points whose rows in the user's layout are on this process too.
template <class Visit>
static void for_each_staying(PointsView points, Range rows, Index width, Visit visit)
{
  parallel_runs(points.size, long_run, [=](Range run) {
    for (const Index i : each(run)) {
      if (!rows.contains(points.ids[i])) continue;
      if (width == 1) visit(0, i, points.ids[i] - rows.first);
      else
        for (Index w = 0; w < width; ++w) visit(w, i, points.ids[i] - rows.first);
    }
  });
}

void ClusterTree::to_tree(ConstView user, View tree) const
{
  from_user_.begin_fetch(user, tree);
  for_each_staying(points_, user_rows(), tree.rows, [=](Index w, Index position, Index row) { tree(w, position) = user(w, row); });
  from_user_.end_fetch(user, tree);
}

void ClusterTree::to_user(ConstView tree, View user) const
{
  if (comm().size() > 1) set_zero(user);
  from_user_.add_back(tree, user);
  for_each_staying(points_, user_rows(), tree.rows, [=](Index w, Index position, Index row) { user(w, row) = tree(w, position); });
}

} // namespace h2
