// Orders points by median splits of the longest side. Ties go by the other coordinates and then by number, so the
// order depends on the points alone, not on the processes that hold them.
#pragma once

#include "core/points.hpp"
#include "sys/comm.hpp"

namespace h2 {

// The positions in tree order that each box holds. They follow from the count, so every process knows them all.
struct TreeShape {
  Index count = 0, block_size = 1;

  Index start(int depth, Index box) const
  {
    __extension__ using Wide = __int128;
    return block_size * static_cast<Index>(static_cast<Wide>(count / block_size) * box >> depth);
  }
  Range positions(int depth, Index box) const { return positions(depth, {box, 1}); }
  Range positions(int depth, Range boxes) const
  {
    const Index first = start(depth, boxes.first);
    return {first, start(depth, boxes.end()) - first};
  }

  // The first depth at which no box has more than `size` points, or more than one block.
  int depth_for(Index size) const
  {
    const Index blocks = std::max<Index>(1, size / block_size);
    int depth = 0;
    while (((count / block_size - 1) >> depth) + 1 > blocks) ++depth;
    return depth;
  }
};

// The box at `depth` of each local point, found without moving any. Collective.
std::vector<Index> find_boxes(const Comm &comm, const TreeShape &shape, Index dim, PointsView points, int depth);

// Puts `members`, which index all the points of a box, in tree order.
void order_box(const TreeShape &shape, Index dim, PointsView points, int depth, Index box, std::span<Index> members);

} // namespace h2
