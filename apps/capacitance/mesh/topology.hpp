// Which triangles share corners and edges.
#pragma once

#include "capacitance/geometry/shapes.hpp"

#include <functional>
#include <numeric>
#include <span>
#include <vector>

namespace bem {

template <class Key>
std::vector<int> order_by(const std::vector<Key> &keys)
{
  std::vector<int> order(keys.size());
  std::iota(order.begin(), order.end(), 0);
  std::stable_sort(order.begin(), order.end(), [&](int a, int b) { return keys[a] < keys[b]; });
  return order;
}

// The distinct corners of some triangles, and each triangle's indices among them.
struct SharedCorners {
  explicit SharedCorners(const std::vector<Triangle> &triangles);

  std::vector<Point> points;
  std::vector<std::array<int, 3>> faces;
};

struct EdgeUse {
  int triangle, side;
  bool rises; // whether that side runs from the lesser end to the greater; neighbours of one orientation differ in this
};

// Calls `visit` once for each edge, with the triangles that have it.
void for_each_edge(const std::vector<Triangle> &triangles, const std::function<void(std::span<const EdgeUse>)> &visit);

// Disjoint sets of numbers, each known by its least member.
class Sets {
public:
  explicit Sets(std::size_t count) : parent_(count) { std::iota(parent_.begin(), parent_.end(), 0); }

  int first(int member)
  {
    while (parent_[member] != member) member = parent_[member] = parent_[parent_[member]];
    return member;
  }

  void join(int a, int b)
  {
    const auto [low, high] = std::minmax({first(a), first(b)});
    parent_[high] = low;
  }

private:
  std::vector<int> parent_;
};

} // namespace bem
