#include "tree/splitting.hpp"

#include "core/threads.hpp"
#include "exec/set_up.hpp"
#include "sys/device_option.hpp"
#include "sys/phases.hpp"
#include "tree/lattice.hpp"

#include <bit>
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

// The union of bounds_of(run) for runs that cover `count` points.
template <class BoundsOf>
Bounds unite_runs(Index dim, Index count, BoundsOf bounds_of)
{
  Bounds whole(dim);
  for (const Bounds &part : list_of_runs(count, long_run, bounds_of)) whole.include(part);
  return whole;
}

Real middle_of(Real low, Real high)
{
  return std::min(low + (high - low) / 2, std::nextafter(high, low));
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

  // Whether the members are sorted by the next halving.
  bool is_sorted() const { return band_ < sorted_until_; }
  void forget_order() { sorted_until_ = 0; }

  // Sorts them by as many halvings as would bring `count` even points down to tips. Equal points stay as they are.
  void sort(PointsView points, std::span<Index> members, bool are_all, Index count)
  {
    constexpr Index most = 20; // so that the lists of the middles stay small
    if (band_ >= band_of_equal_points) return;
    const auto wanted = static_cast<Index>(std::bit_width(static_cast<std::uint64_t>(count / tip_size)));
    exec::Halvings halvings{points, members, are_all, dim(), band_ % dim(), std::clamp<Index>(wanted, 1, most)};
    const Index size = halvings.heap_size();
    halvings.middles.resize(dim() * size);
    std::vector<std::array<Real, 2>> ends(2 * size);
    for (Index k = 0; k < dim(); ++k) {
      ends[1] = sides_[k];
      for (Index node = 1; node < size; ++node) {
        const Real middle = halvings.middles[k * size + node] = middle_of(ends[node][0], ends[node][1]);
        ends[2 * node] = {ends[node][0], middle};
        ends[2 * node + 1] = {middle, ends[node][1]};
      }
    }
    chosen_executor().set_up().sort(halvings);
    sorted_until_ = band_ + halvings.count;
  }

  // Moves the members in the left half to the front, with no branch, and returns their number.
  Index partition(PointsView points, std::span<Index> members)
  {
    if (band_ < band_of_equal_points) aim();
    if (is_sorted()) return std::ranges::partition_point(members, [&](Index i) { return points[i][axis_] <= middle_; }) - members.begin();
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
    if (band_ < band_of_equal_points)
      if (const Index left = partition(points, members); left > 0 && left < length(members)) return left;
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
    middle_ = middle_of(sides_[axis_][0], sides_[axis_][1]);
  }

  std::vector<std::array<Real, 2>> sides_;
  Index band_ = 0, axis_ = 0, sorted_until_ = 0;
  Real middle_ = 0;
};

// A cell down to the chunks, which all processes find together before any point moves.
struct TopCell {
  Box box;
  Range positions;
  std::span<Index> members; // of the user's points here
  Index left = none;        // among the top cells; the right child is the next
};

// Shrinks cells to their points, and sorts those for the halvings that follow. Collective.
void sort_cells(const Comm &comm, const std::vector<TopCell *> &cells, bool is_root, PointsView points, Index dim)
{
  if (cells.empty()) return;
  std::vector<Real> limits;
  for (const TopCell *cell : cells) {
    Bounds extent = unite_runs(dim + 1, length(cell->members),
                               [&](Range run) { return extent_of(points, cell->members.subspan(run.first, run.size), dim); });
    limits.insert(limits.end(), extent.limits().begin(), extent.limits().end());
  }
  comm.min_each(limits);
  comm.together([&] {
    for (auto next = limits.begin(); TopCell * cell : cells) {
      Bounds extent(dim + 1);
      std::copy_n(next, 2 * (dim + 1), extent.limits().begin());
      next += 2 * (dim + 1);
      cell->box.shrink_to(extent);
      cell->box.sort(points, cell->members, is_root, cell->positions.size);
    }
  });
}

// The members of a cell are sorted once for many halvings, each of which is then a binary search.
std::vector<TopCell> split_top(const Comm &comm, TopCell root, PointsView points, Index dim, Index chunk_size)
{
  std::vector<TopCell> top{std::move(root)};
  std::vector<Index> open{0};
  for (bool is_first = true;; is_first = false) {
    std::erase_if(open, [&](Index t) { return top[t].positions.size <= chunk_size; });
    if (open.empty()) return top;
    std::vector<TopCell *> unsorted;
    for (const Index t : open)
      if (!top[t].box.is_sorted()) unsorted.push_back(&top[t]);
    sort_cells(comm, unsorted, is_first, points, dim);

    std::vector<Index> own_left(open.size());
    parallel_for(length(open), [&](Index i) { own_left[i] = top[open[i]].box.partition(points, top[open[i]].members); });
    std::vector<Index> all_left = own_left, next;
    comm.sum_each(all_left);

    for (Index i = 0; i < length(open); ++i) {
      if (all_left[i] == 0 || all_left[i] == top[open[i]].positions.size) {
        top[open[i]].box.halve(all_left[i] > 0);
        next.push_back(open[i]);
        continue;
      }
      top[open[i]].left = length(top);
      next.insert(next.end(), {length(top), length(top) + 1});
      const TopCell cell = top[open[i]];
      top.push_back({cell.box, {cell.positions.first, all_left[i]}, cell.members.first(own_left[i])});
      top.back().box.halve(true);
      top.push_back({cell.box, {cell.positions.first + all_left[i], cell.positions.size - all_left[i]}, cell.members.subspan(own_left[i])});
      top.back().box.halve(false);
    }
    open = std::move(next);
  }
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
  Subtree() = default;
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
    for (const Index child : children(id, cells[id])) cells[child].descend_from(id, cells[id]);
  }

  bool precedes(Index i, Index j) const
  {
    Index k = 0;
    while (k < dim_ && points_[i][k] == points_[j][k]) ++k;
    return coordinate(points_, i, k, dim_) < coordinate(points_, j, k, dim_);
  }

  PointsView points_;
  Index dim_ = 0, largest_tip_ = 0;
};

// Numbers the cells under top[t] in preorder, and lists those down to the chunks, which every process knows.
class Numbering {
public:
  // `roots` has three values for each chunk: its band, its number of cells, and the place of its right child among them.
  Numbering(const std::vector<TopCell> &top, const std::vector<Index> &roots, const std::map<Index, Subtree> &own)
      : top_(top), roots_(roots), own_(own)
  {
    add(0, none);
  }

  struct Listed {
    Index top, id, place; // the last is among all the cells that this process knows
    Cell cell;
  };
  std::vector<Listed> list;
  Index cell_count = 0, known_count = 0;

private:
  void add(Index t, Index parent)
  {
    const Index at = length(list);
    list.push_back({t, cell_count, known_count, {top_[t].positions, top_[t].box.band()}});
    if (parent != none) list[at].cell.descend_from(list[parent].id, list[parent].cell);
    if (top_[t].left == none) {
      list[at].cell.band = roots_[3 * t];
      if (roots_[3 * t + 2] != none) list[at].cell.right = cell_count + roots_[3 * t + 2];
      cell_count += roots_[3 * t + 1];
      known_count += own_.contains(t) ? roots_[3 * t + 1] : 1;
      return;
    }
    ++cell_count;
    ++known_count;
    add(top_[t].left, at);
    list[at].cell.right = cell_count;
    add(top_[t].left + 1, at);
  }

  const std::vector<TopCell> &top_;
  const std::vector<Index> &roots_;
  const std::map<Index, Subtree> &own_;
};

// Moves a chunk's cells and points to their places. This process's points start at the position `first`.
void place_chunk(const Numbering::Listed &chunk, const Subtree &subtree, const Points &points, Index first, TreePart &part)
{
  for (Index i = 1; i < length(subtree.cells); ++i) {
    auto &[id, cell] = part.cells[chunk.place + i] = {chunk.id + i, subtree.cells[i]};
    cell.parent += chunk.id;
    if (!cell.is_tip()) cell.right += chunk.id;
  }
  for (Index at = chunk.cell.positions.first - first; const Index i : subtree.order) {
    for (Index k = 0; k < points.stride; ++k) part.points.records[at * points.stride + k] = points[i][k];
    part.points.ids[at++] = points.ids[i];
  }
}

} // namespace

Bounds bound_points(const Comm &comm, Index dim, std::initializer_list<PointsView> sets)
{
  Bounds bounds(dim);
  for (const PointsView points : sets)
    bounds.include(unite_runs(dim, points.size, [&](Range run) {
      Bounds part(dim);
      for (const Index i : each(run)) part.include(points[i]);
      return part;
    }));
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
  Buffer<Index> members(points.size);
  parallel_for(
      points.size, [&](Index i) { members[i] = i; }, long_run);
  std::vector<TopCell> top = split_top(comm, {Box(domain), {0, part.point_count}, members}, points, format.dim, part.chunks.size);

  std::map<Index, Points> by_chunk = send_to_owners(comm, top, points);
  if (part.point_count == 0 && comm.mpi_rank() == 0) by_chunk.try_emplace(0, points.stride);
  std::vector<Index> chunks;
  chunks.reserve(by_chunk.size());
  for (const auto &[t, chunk_points] : by_chunk) chunks.push_back(t);
  std::ranges::sort(chunks, {}, [&](Index t) { return top[t].positions.first; });
  std::map<Index, Subtree> own;
  std::vector<Index> roots(3 * top.size());
  const Index first = chunks.empty() ? 0 : top[chunks[0]].positions.first,
              count = chunks.empty() ? 0 : top[chunks.back()].positions.end() - first;
  comm.together([&] {
    for (const Index t : chunks) own[t];
    // The first touch of the arrays of all points is a task among the others.
    parallel_for(2 + length(chunks), [&](Index task) {
      if (task == 0) return part.points.records.resize(count * points.stride);
      if (task == 1) return part.points.ids.resize(count);
      const Index t = chunks[task - 2];
      if (comm.size() > 1) top[t].box.forget_order(); // each process has sorted only its own
      const Subtree &subtree = own.at(t) = Subtree(top[t], by_chunk.at(t), format.dim, std::min(tip_size, leaf_size));
      roots[3 * t] = subtree.cells[0].band;
      roots[3 * t + 1] = length(subtree.cells);
      roots[3 * t + 2] = subtree.cells[0].right;
    });
  });
  comm.sum_each(roots);
  comm.together([&] {
    const Numbering numbering(top, roots, own);
    part.cell_count = numbering.cell_count;
    part.cells.resize(numbering.known_count);
    parallel_for(length(numbering.list), [&](Index i) {
      const Numbering::Listed &listed = numbering.list[i];
      part.cells[listed.place] = {listed.id, listed.cell};
      if (own.contains(listed.top))
        place_chunk(listed, std::exchange(own.at(listed.top), {}), std::exchange(by_chunk.at(listed.top), {}), first, part);
    });
  });
  return std::make_shared<const ClusterTree>(comm, std::move(part), format, points.size);
}

} // namespace h2
