#include "tree/splitting.hpp"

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
      axis_ = band_ % dim();
      const auto [low, high] = sides_[axis_];
      middle_ = std::min(low + (high - low) / 2, std::nextafter(high, low));
      if (extent.low(axis_) <= middle_ && middle_ < extent.high(axis_)) return;
      halve(extent.low(axis_) <= middle_);
    }
  }

  bool is_left(PointsView points, Index i) const { return coordinate(points, i, axis_, dim()) <= middle_; }

  void halve(bool keep_left)
  {
    if (axis_ < dim()) sides_[axis_][keep_left ? 1 : 0] = middle_;
    ++band_;
  }

private:
  Index dim() const { return length(sides_); }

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
    std::vector<Real> limits;
    for (const Index t : open) {
      Bounds extent = extent_of(points, top[t].members, dim);
      limits.insert(limits.end(), extent.limits().begin(), extent.limits().end());
    }
    comm.min_each(limits);

    std::vector<Index> own_left;
    for (Index i = 0; i < length(open); ++i) {
      TopCell &cell = top[open[i]];
      Bounds extent(dim + 1);
      std::copy_n(limits.begin() + 2 * (dim + 1) * i, 2 * (dim + 1), extent.limits().begin());
      cell.box.shrink_to(extent);
      const auto is_left = [&](Index member) { return cell.box.is_left(points, member); };
      own_left.push_back(std::partition(cell.members.begin(), cell.members.end(), is_left) - cell.members.begin());
    }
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
  Mail outgoing;
  for (Index t = 0; t < length(top); ++t) {
    if (top[t].left != none || top[t].members.empty()) continue;
    Points part(points.stride);
    part.reserve(length(top[t].members));
    for (const Index i : top[t].members) part.append(points, i);
    Packer(outgoing[owner_of_chunk(comm, top[0].positions.size, top[t].positions)]).operator()(t, part);
  }
  std::map<Index, Points> by_chunk;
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
    box.shrink_to(extent_of(points_, members, dim_));
    const Index id = length(cells);
    cells.push_back({{first, length(members)}, box.band()});
    if (length(members) <= largest_tip_) return std::sort(members.begin(), members.end(), [&](Index i, Index j) { return precedes(i, j); });
    const Index left = std::partition(members.begin(), members.end(), [&](Index i) { return box.is_left(points_, i); }) - members.begin();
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
                                              Index leaf_size)
{
  const Timed timed(Phase::tree);
  TreePart part;
  part.point_count = comm.sum(points.size);
  part.chunks = chunks_for(comm, part.point_count, {leaf_size});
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
    for (const Index t : chunks) {
      Subtree subtree(top[t], by_chunk[t], format.dim, std::min(tip_size, leaf_size));
      for (const Index i : subtree.order) part.points.append(by_chunk[t], i);
      roots[3 * t] = subtree.cells[0].band;
      roots[3 * t + 1] = length(subtree.cells);
      roots[3 * t + 2] = subtree.cells[0].right;
      own[t] = std::move(subtree.cells);
      by_chunk.erase(t);
    }
  });
  comm.sum_each(roots);
  number_cells(top, 0, roots, own, part);
  link_parents(part.cells);
  return std::make_shared<const ClusterTree>(comm, std::move(part), format, points.size);
}

} // namespace h2
