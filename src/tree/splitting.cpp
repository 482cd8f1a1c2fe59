#include "tree/splitting.hpp"

#include "tree/partition.hpp"

#include <bit>
#include <numeric>

namespace h2 {

namespace {

// Word `word` of a point's sort key: its coordinates from `axis` on, cyclically, as ordered integers, then its number.
std::uint64_t key_word(PointsView points, Index i, Index dim, Index axis, Index word)
{
  if (word == dim) return static_cast<std::uint64_t>(points.ids[i]);
  const auto bits = std::bit_cast<std::uint64_t>(points[i][(axis + word) % dim] + 0.0); // -0 becomes +0
  constexpr std::uint64_t sign = std::uint64_t{1} << 63U;
  return (bits & sign) != 0 ? ~bits : bits | sign;
}

std::vector<Index> longest_axes(const Comm &comm, Index dim, PointsView points, const std::vector<Index> &boxes, Index count)
{
  std::vector<Bounds> bounds(count, Bounds(dim));
  for (Index i = 0; i < points.size; ++i) bounds[boxes[i]].include(points[i]);
  std::vector<Real> limits;
  for (Bounds &box : bounds) limits.insert(limits.end(), box.limits().begin(), box.limits().end());
  comm.min_each(limits);
  std::vector<Index> axes(count);
  for (Index box = 0; box < count; ++box) {
    std::copy_n(limits.begin() + 2 * dim * box, 2 * dim, bounds[box].limits().begin());
    axes[box] = bounds[box].longest_axis();
  }
  return axes;
}

// Moves each point from its box at `depth` to a child, by a radix selection on all boxes at once.
void split_boxes(const Comm &comm, const TreeShape &shape, Index dim, PointsView points, int depth, std::vector<Index> &boxes)
{
  constexpr Index digit_bits = 4, radix = 1 << digit_bits, digits_per_word = 64 / digit_bits;
  const Index count = box_count(depth);
  const std::vector<Index> axes = longest_axes(comm, dim, points, boxes, count);
  std::vector<Index> left_wants(count), undecided(points.size), tally(radix * count), boundary(count);
  for (Index box = 0; box < count; ++box) left_wants[box] = shape.positions(depth + 1, 2 * box).size;
  std::iota(undecided.begin(), undecided.end(), 0);

  bool open = true;
  for (Index place = 0; open; ++place) {
    const auto digit = [&](Index i) {
      const auto shift = digit_bits * (digits_per_word - 1 - place % digits_per_word);
      return static_cast<Index>(key_word(points, i, dim, axes[boxes[i]], place / digits_per_word) >> shift & (radix - 1));
    };
    std::fill(tally.begin(), tally.end(), 0);
    for (const Index i : undecided) ++tally[radix * boxes[i] + digit(i)];
    comm.sum_each(tally);
    open = false;
    for (Index box = 0; box < count; ++box) {
      Index &d = boundary[box];
      for (d = 0; d < radix && tally[radix * box + d] <= left_wants[box]; ++d) left_wants[box] -= tally[radix * box + d];
      open = open || left_wants[box] > 0;
    }
    std::erase_if(undecided, [&](Index i) {
      const Index box = boxes[i], d = digit(i);
      if (d == boundary[box] && left_wants[box] > 0) return false;
      boxes[i] = 2 * box + (d < boundary[box] ? 0 : 1);
      return true;
    });
  }
}

class LocalOrder {
public:
  LocalOrder(const TreeShape &shape, Index dim, PointsView points) : shape_(shape), dim_(dim), points_(points), bounds_(dim) {}

  struct Member {
    Real key;
    Index index;
  };

  void order(int depth, Index box, std::span<Member> members)
  {
    const Index axis = longest_axis(members);
    for (Member &member : members) member.key = points_[member.index][axis];
    const auto before = [&](const Member &a, const Member &b) {
      if (a.key != b.key) return a.key < b.key;
      for (Index k = axis + 1; k < axis + dim_; ++k) {
        const Index other = k < dim_ ? k : k - dim_;
        if (const Real x = points_[a.index][other], y = points_[b.index][other]; x != y) return x < y;
      }
      return points_.ids[a.index] < points_.ids[b.index];
    };
    if (length(members) <= std::max(smallest_split, shape_.block_size)) return std::sort(members.begin(), members.end(), before);
    const Index left = shape_.positions(depth + 1, 2 * box).size;
    const std::span<Member> middle = narrow_to_middle(members, members.data() + left);
    std::nth_element(middle.data(), members.data() + left, middle.data() + middle.size(), before);
    order(depth + 1, 2 * box, members.first(left));
    order(depth + 1, 2 * box + 1, members.subspan(left));
  }

private:
  static constexpr Index smallest_split = 16;

  Index longest_axis(std::span<const Member> members)
  {
    for (Index k = 0; k < dim_; ++k) {
      Real low = infinity, high = -infinity;
      for (const Member &member : members) low = std::min(low, points_[member.index][k]), high = std::max(high, points_[member.index][k]);
      bounds_.limits()[2 * k] = low, bounds_.limits()[2 * k + 1] = -high;
    }
    return bounds_.longest_axis();
  }

  // As std::partition, but without a branch to mispredict. Returns the number of members in front.
  template <class IsFront>
  static Index move_to_front(std::span<Member> members, IsFront &&is_front)
  {
    Index count = 0;
    for (Member &member : members) {
      const bool front = is_front(member.key);
      std::swap(member, members[count]);
      count += front ? 1 : 0;
    }
    return count;
  }

  // Some steps of quickselect on the keys alone. Returns the members around `place` that are still to be ordered.
  static std::span<Member> narrow_to_middle(std::span<Member> members, const Member *place)
  {
    for (int step = 0; step < 24 && members.size() > 4; ++step) {
      const Real a = members[members.size() / 6].key, b = members[members.size() / 2].key, c = members[members.size() * 5 / 6].key;
      const Real pivot = std::clamp(a, std::min(b, c), std::max(b, c));
      const Index below = move_to_front(members, [=](Real key) { return key < pivot; });
      if (place < members.data() + below) members = members.first(below);
      else if (below > 0) members = members.subspan(below);
      else {
        const Index equal = move_to_front(members, [=](Real key) { return key == pivot; });
        if (place < members.data() + equal) return members.first(equal);
        members = members.subspan(equal);
      }
    }
    return members;
  }

  TreeShape shape_;
  Index dim_;
  PointsView points_;
  Bounds bounds_;
};

} // namespace

std::vector<Index> find_boxes(const Comm &comm, const TreeShape &shape, Index dim, PointsView points, int depth)
{
  std::vector<Index> boxes(points.size);
  for (int d = 0; d < depth; ++d) split_boxes(comm, shape, dim, points, d, boxes);
  return boxes;
}

void order_box(const TreeShape &shape, Index dim, PointsView points, int depth, Index box, std::span<Index> members)
{
  if (members.empty()) return;
  std::vector<LocalOrder::Member> keyed(members.size());
  for (Index i = 0; i < length(members); ++i) keyed[i].index = members[i];
  LocalOrder(shape, dim, points).order(depth, box, keyed);
  for (Index i = 0; i < length(members); ++i) members[i] = keyed[i].index;
}

} // namespace h2
