#include "tree/splitting.hpp"

#include "core/threads.hpp"
#include "sys/phases.hpp"
#include "tree/lattice.hpp"

#include <numeric>

namespace h2 {

namespace {

// Above the band of any distinct points.
constexpr Index band_of_equal_points = Index{1} << 40;

// A point's number counts as one more coordinate.
Real coordinate(PointsView points, Index i, Index axis, Index dim)
{
  return axis < dim ? points[i][axis] : static_cast<Real>(points.ids[i]);
}

Bounds extent_of(PointsView points, std::span<const Index> members, Index dim)
{
  Bounds extent(dim + 1);
  for (Index k = 0; k <= dim; ++k) {
    Real low = infinity, high = -infinity;
    for (const Index i : members) {
      low = std::min(low, coordinate(points, i, k, dim));
      high = std::max(high, coordinate(points, i, k, dim));
    }
    extent.limits()[2 * k] = low;
    extent.limits()[2 * k + 1] = -high;
  }
  return extent;
}

// A box that halvings of the root cube have left.
class Box {
public:
  explicit Box(const Bounds &domain)
  {
    const Lattice lattice(domain);
    for (Index k = 0; k < domain.dim(); ++k) sides_.push_back({lattice.low(k), std::max(lattice.low(k) + lattice.side(), domain.high(k))});
  }

  Index band() const { return band_; }

  // Halves the box until the next halving would part points with this extent.
  void shrink_to(const Bounds &extent)
  {
    if (extent.empty()) return;
    bool equal = true;
    for (Index k = 0; k < dim(); ++k) equal = equal && extent.side(k) == 0;
    if (equal) {
      band_ = std::max(band_, band_of_equal_points);
      axis_ = dim();
      middle_ = extent.low(axis_) + extent.side(axis_) / 2;
      return;
    }
    for (;;) {
      aim();
      if (extent.low(axis_) <= middle_ && middle_ < extent.high(axis_)) return;
      halve(extent.low(axis_) <= middle_);
    }
  }

  // Moves the members in the left half to the front, with no branch, and returns their number.
  Index partition(PointsView points, std::span<Index> members) const
  {
    Index left = 0;
    for (Index &member : members) {
      const Index i = std::exchange(member, members[left]);
      members[left] = i;
      left += coordinate(points, i, axis_, dim()) <= middle_ ? 1 : 0;
    }
    return left;
  }

  // The same for the next halving that parts them, which is mostly the very next.
  Index shrink_and_partition(PointsView points, std::span<Index> members)
  {
    if (band_ < band_of_equal_points) {
      aim();
      if (const Index left = partition(points, members); left > 0 && left < length(members)) return left;
    }
    shrink_to(extent_of(points, members, dim()));
    return partition(points, members);
  }

  void halve(bool keep_left)
  {
    if (axis_ < dim()) sides_[axis_][keep_left ? 1 : 0] = middle_;
    ++band_;
  }

private:
  Index dim() const { return length(sides_); }

  void aim()
  {
    axis_ = band_ % dim();
    const auto [low, high] = sides_[axis_];
    middle_ = std::min(low + (high - low) / 2, std::nextafter(high, low));
  }

  std::vector<std::array<Real, 2>> sides_;
  Index band_ = 0, axis_ = 0;
  Real middle_ = 0;
};

// A cell down to the chunks, which all processes find together before any point moves.
struct TopCell {
  Box box;
  Range positions;
  std::span<Index> members; // of the user's points here
  Index left = none;        // among the top cells; the right child is the next
};

std::vector<TopCell> split_top(const Comm &comm, TopCell root, PointsView points, Index dim, Index chunk_size)
{
  std::vector<TopCell> top{std::move(root)};
  for (Index done = 0; done < length(top);) {
    std::vector<Index> open;
    for (; done < length(top); ++done)
      if (top[done].positions.size > chunk_size) open.push_back(done);
    std::vector<Real> limits(2 * (dim + 1) * open.size());
    parallel_for(length(open), [&](Index i) {
      std::ranges::copy(extent_of(points, top[open[i]].members, dim).limits(), limits.begin() + 2 * (dim + 1) * i);
    });
    comm.min_each(limits);

    std::vector<Index> own_left(open.size());
    parallel_for(length(open), [&](Index i) {
      TopCell &cell = top[open[i]];
      Bounds extent(dim + 1);
      std::copy_n(limits.begin() + 2 * (dim + 1) * i, 2 * (dim + 1), extent.limits().begin());
      cell.box.shrink_to(extent);
      own_left[i] = cell.box.partition(points, cell.members);
    });
    std::vector<Index> all_left = own_left;
    comm.sum_each(all_left);

    for (Index i = 0; i < length(open); ++i) {
      top[open[i]].left = length(top);
      const TopCell cell = top[open[i]];
      top.push_back({cell.box, {cell.positions.first, all_left[i]}, cell.members.first(own_left[i])});
      top.back().box.halve(true);
      top.push_back({cell.box, {cell.positions.first + all_left[i], cell.positions.size - all_left[i]}, cell.members.subspan(own_left[i])});
      top.back().box.halve(false);
    }
  }
  return top;
}

// The points of each owned chunk, by its place among the top cells. Collective.
std::map<Index, Points> send_to_owners(const Comm &comm, const std::vector<TopCell> &top, PointsView points)
{
  std::vector<Points> parts(top.size(), Points(points.stride));
  comm.together(
      [&] { parallel_for(length(top), [&](Index t) { top[t].left == none ? parts[t].append(points, top[t].members) : void(); }); });
  Mail outgoing;
  std::map<Index, Points> by_chunk;
  for (Index t = 0; t < length(top); ++t) {
    if (parts[t].size() == 0) continue;
    if (const int owner = owner_of_chunk(comm, top[0].positions.size, top[t].positions); owner == comm.mpi_rank())
      by_chunk[t] = std::move(parts[t]);
    else Packer(outgoing[owner]).operator()(t, std::exchange(parts[t], {}));
  }
  for (const auto &[sender, bytes] : comm.deliver(std::move(outgoing)))
    for (Unpacker in(bytes); !in.done();) {
      Points &part = by_chunk.try_emplace(in.take<Index>(), points.stride).first->second;
      part.append(in.take<Points>());
    }
  return by_chunk;
}

// The cells of one chunk, numbered from 0, and its points in their order.
class Subtree {
public:
  Subtree(const TopCell &chunk, PointsView points, Index dim, Index largest_tip)
      : order(points.size), points_(points), dim_(dim), largest_tip_(largest_tip)
  {
    std::iota(order.begin(), order.end(), 0);
    grow(chunk.box, chunk.positions.first, order);
  }

  std::vector<Cell> cells;
  std::vector<Index> order;

private:
  void grow(Box box, Index first, std::span<Index> members)
  {
    const Index id = length(cells);
    if (length(members) <= largest_tip_) {
      box.shrink_to(extent_of(points_, members, dim_));
      cells.push_back({{first, length(members)}, box.band()});
      return std::sort(members.begin(), members.end(), [&](Index i, Index j) { return precedes(i, j); });
    }
    const Index left = box.shrink_and_partition(points_, members);
    cells.push_back({{first, length(members)}, box.band()});
    Box other = box;
    box.halve(true);
    other.halve(false);
    grow(std::move(box), first, members.first(left));
    cells[id].right = length(cells);
    grow(std::move(other), first + left, members.subspan(left));
  }

  bool precedes(Index i, Index j) const
  {
    Index k = 0;
    while (k < dim_ && points_[i][k] == points_[j][k]) ++k;
    return coordinate(points_, i, k, dim_) < coordinate(points_, j, k, dim_);
  }

  PointsView points_;
  Index dim_, largest_tip_;
};

// Numbers the cells under top[t], and adds those that this process knows. `roots` has three values for each chunk: its
// band, its number of cells, and the place of its right child among them.
void number_cells(const std::vector<TopCell> &top, Index t, const std::vector<Index> &roots, std::map<Index, std::vector<Cell>> &own,
                  TreePart &part)
{
  const Index id = part.cell_count, at = length(part.cells);
  if (top[t].left == none) {
    std::vector<Cell> &cells = own.try_emplace(t, 1, Cell{top[t].positions, roots[3 * t], roots[3 * t + 2]}).first->second;
    for (Index i = 0; i < length(cells); ++i) {
      if (!cells[i].is_tip()) cells[i].right += id;
      part.cells.emplace_back(id + i, cells[i]);
    }
    part.cell_count += roots[3 * t + 1];
    return;
  }
  part.cells.emplace_back(part.cell_count++, Cell{top[t].positions, top[t].box.band()});
  number_cells(top, top[t].left, roots, own, part);
  part.cells[at].second.right = part.cell_count;
  number_cells(top, top[t].left + 1, roots, own, part);
}

void link_parents(std::vector<std::pair<Index, Cell>> &cells)
{
  for (const auto &[id, cell] : cells) {
    if (cell.is_tip()) continue;
    for (const Index child : children(id, cell)) {
      const auto place = std::ranges::lower_bound(cells, child, {}, &std::pair<Index, Cell>::first);
      if (place != cells.end() && place->first == child) place->second.descend_from(id, cell);
    }
  }
}

} // namespace

Bounds bound_points(const Comm &comm, Index dim, std::initializer_list<PointsView> sets)
{
  Bounds bounds(dim);
  for (const PointsView points : sets)
    for (Index i = 0; i < points.size; ++i) bounds.include(points[i]);
  comm.min_each(bounds.limits());
  return bounds;
}

std::shared_ptr<const ClusterTree> build_tree(const Comm &comm, const PointFormat &format, const Bounds &domain, PointsView points,
                                              Index leaf_size, Index repeats)
{
  const Timed timed(Phase::tree);
  TreePart part;
  part.point_count = comm.sum(points.size);
  part.repeats = repeats;
  part.chunks = chunks_for(comm, part.point_count, {leaf_size * repeats});
  part.points = Points(points.stride);
  std::vector<Index> members(points.size);
  std::iota(members.begin(), members.end(), 0);
  const std::vector<TopCell> top = split_top(comm, {Box(domain), {0, part.point_count}, members}, points, format.dim, part.chunks.size);

  std::map<Index, Points> by_chunk = send_to_owners(comm, top, points);
  if (part.point_count == 0 && comm.mpi_rank() == 0) by_chunk.try_emplace(0, points.stride);
  std::vector<Index> chunks;
  chunks.reserve(by_chunk.size());
  for (const auto &[t, chunk_points] : by_chunk) chunks.push_back(t);
  std::ranges::sort(chunks, {}, [&](Index t) { return top[t].positions.first; });
  std::map<Index, std::vector<Cell>> own;
  std::vector<Index> roots(3 * top.size());
  comm.together([&] {
    for (const Index t : chunks) own[t];
    parallel_each(chunks, [&](Index t) {
      const Points unordered = std::exchange(by_chunk.at(t), Points(points.stride));
      Subtree subtree(top[t], unordered, format.dim, std::min(tip_size, leaf_size));
      by_chunk.at(t).append(unordered, subtree.order);
      roots[3 * t] = subtree.cells[0].band;
      roots[3 * t + 1] = length(subtree.cells);
      roots[3 * t + 2] = subtree.cells[0].right;
      own.at(t) = std::move(subtree.cells);
    });
    part.points.reserve(
        std::accumulate(chunks.begin(), chunks.end(), Index{0}, [&](Index sum, Index t) { return sum + top[t].positions.size; }));
    for (const Index t : chunks) part.points.append(by_chunk.extract(t).mapped());
  });
  comm.sum_each(roots);
  number_cells(top, 0, roots, own, part);
  link_parents(part.cells);
  return std::make_shared<const ClusterTree>(comm, std::move(part), format, points.size);
}

} // namespace h2
