// Where each box's part of a vector lies.
#pragma once

#include "sys/exchange.hpp"
#include "tree/partition.hpp"

namespace h2 {

// Fetches the ranges of the wanted boxes, moves the new ghosts to the columns from `end` on, which it advances, and
// appends what they mirror. Returns the new ghosts. Collective.
inline std::vector<Index> place_ghosts(const Partition &partition, int depth, std::vector<Index> wanted, PerBox<Range> &ranges, Index &end,
                                       std::vector<Mirror> &mirrors)
{
  std::vector<Index> added = ranges.fetch(std::move(wanted));
  for (const Index box : added) {
    mirrors.push_back({{end, ranges[box].size}, partition.owner(depth, box), ranges[box].first});
    ranges[box].first = end;
    end += ranges[box].size;
  }
  return added;
}

// The owned boxes of one depth in order, then the wanted ghosts in order.
struct BoxLayout {
  PerBox<Range> ranges;
  Index own_size = 0, size = 0;
  Exchange exchange; // within one array of `size` columns

  BoxLayout() = default;

  template <class SizeOf>
  BoxLayout(const Partition &partition, int depth, SizeOf &&size_of, std::vector<Index> wanted) : ranges(partition, depth)
  {
    for (const Index box : each(ranges.owned())) ranges[box] = {size, size_of(box)}, size += ranges[box].size;
    own_size = size;
    std::vector<Mirror> mirrors;
    place_ghosts(partition, depth, std::move(wanted), ranges, size, mirrors);
    exchange = Exchange(partition.comm(), own_size, mirrors);
  }

  // The columns of consecutive boxes, which are adjacent if the only ghosts are those after the owned boxes.
  Range span(Range boxes) const
  {
    if (boxes.size == 0) return {};
    return {ranges[boxes.first].first, ranges[boxes.end() - 1].end() - ranges[boxes.first].first};
  }
};

} // namespace h2
