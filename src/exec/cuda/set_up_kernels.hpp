// The primitives of assembly and set-up.
#pragma once

#include "exec/cuda/sums.hpp"

namespace h2::exec::cuda {

__device__ inline void run(const Team &team, const SumRows &step, const Slots &)
{
  constexpr int shared = vectors_a_tile;
  const Index groups = (step.count + shared - 1) / shared, strips = (step.rows + team_size - 1) / team_size;
  const Index first_sum = team.block % groups * shared, first_row = team.block / groups % strips * team_size;
  const Index part = team.block / groups / strips, first_col = part * step.cols_a_part;
  const auto term = [&](Index i, Index p, Value *sums) {
    const Index row = first_row + i, col = first_col + p;
    const Value entry = entry_between(step.entries, step.transposed ? col : row, step.transposed ? row : col, -1);
    H2_UNROLLED for (int k = 0; k < shared; ++k)
    {
      const Index w = first_sum + k;
      sums[k] = sums[k] + entry * (w < step.width ? at(step.x, col * step.width + w) : conjugate_if(true, entry));
    }
  };
  const auto use = [&](Index i, const Value *sums) {
    H2_UNROLLED for (int k = 0; k < shared; ++k)
    {
      if (first_sum + k < step.count) store(step.sums, (part * step.count + first_sum + k) * step.rows + first_row + i, sums[k]);
    }
  };
  sum_each<shared>(team, smaller<Index>(step.rows - first_row, team_size), smaller(step.cols - first_col, step.cols_a_part), false, term,
                   use);
}

__device__ inline void run(const Team &team, const FillTiles &step, const Slots &)
{
  const Tile tile = at(step.tiles, team.block);
  const int rows = static_cast<int>(tile.rows);
  team.each(tile.rows * tile.cols, [&](int k) {
    const int i = k % rows, j = k / rows;
    store(step.values, tile.offset + i + j * tile.stride,
          entry_between(step.entries, tile.first_row + i, at(step.columns, tile.columns + j), -1));
  });
}

__device__ inline void run(const Team &team, const FindSides &step, const Slots &)
{
  for_each_number(team, step.keys.size, [&](Index i) {
    std::uint32_t sides = 0;
    for (int turn = 0; turn < smaller(step.dim, step.count); ++turn) {
      const Index axis = (step.first_axis + turn) % step.dim;
      const double x = at(step.records, i * step.stride + axis);
      for (Index bit = step.count - 1 - turn, node = 1; bit >= 0; bit -= step.dim) {
        const std::uint32_t side = x <= at(step.middles, axis * step.heap_size + node) ? 0 : 1;
        node += node + side;
        sides |= side << bit;
      }
    }
    store(step.keys, i, sides);
  });
}

// As on the host, but with no stack: on its way back up, the search rates the two children again.
class BoxWalk {
public:
  __device__ BoxWalk(const FindNearest &step, Index number) : step_(step), query_(at(step.queries, number)), first_(number * step.count) {}

  __device__ void run()
  {
    for (Rated here = rate(static_cast<int>(step_.root)); here.node >= 0;) {
      const BoxNode node = at(step_.nodes, here.node);
      const bool is_wanted = here.distance < HUGE_VAL && (found_ < step_.count || precedes(here, listed(found_ - 1)));
      if (is_wanted && node.size > step_.cut_size && node.band < step_.cut_band && node.left >= 0) {
        here = child(node, true);
        continue;
      }
      if (is_wanted) insert(here);
      here = next_after(here.node);
    }
    for (int i = found_; i < step_.count; ++i) store(step_.found, first_ + i, -1);
  }

private:
  struct Rated {
    double distance;
    int node;
  };

  __device__ Rated rate(int node) const
  {
    const auto limit = [&](int box, int k) { return at(step_.limits, 2 * step_.dim * box + k); };
    if (node == query_ || limit(node, 0) == HUGE_VAL) return {HUGE_VAL, node};
    double gap = 0, from_centre = 0;
    for (int k = 0; k < 2 * step_.dim; k += 2) {
      const double low = limit(node, k), high = -limit(node, k + 1), own_low = limit(query_, k), own_high = -limit(query_, k + 1);
      const double centre = own_low + (own_high - own_low) / 2;
      const double apart = fmax(0.0, fmax(low - own_high, own_low - high)), beyond = fmax(0.0, fmax(low - centre, centre - high));
      gap += rounded_product(apart, apart);
      from_centre += rounded_product(beyond, beyond);
    }
    return {sqrt(gap) + sqrt(from_centre), node};
  }

  __device__ bool precedes(Rated a, Rated b) const
  {
    return a.distance < b.distance || (a.distance == b.distance && at(step_.nodes, a.node).cell < at(step_.nodes, b.node).cell);
  }

  __device__ Rated child(const BoxNode &node, bool nearer) const
  {
    const Rated left = rate(node.left), right = rate(node.right);
    return precedes(left, right) == nearer ? left : right;
  }

  // The farther sibling of the lowest ancestor that has it still to come.
  __device__ Rated next_after(int node) const
  {
    while (node != step_.root) {
      const int parent = at(step_.nodes, node).parent;
      if (const Rated farther = child(at(step_.nodes, parent), false); farther.node != node) return farther;
      node = parent;
    }
    return {0, -1};
  }

  __device__ Rated listed(int i) const { return {load(step_.distances, first_ + i), load(step_.found, first_ + i)}; }

  __device__ void list(int i, Rated rated) const
  {
    store(step_.distances, first_ + i, rated.distance);
    store(step_.found, first_ + i, rated.node);
  }

  __device__ void insert(Rated rated)
  {
    if (found_ < step_.count) ++found_;
    int i = found_ - 1;
    for (; i > 0 && precedes(rated, listed(i - 1)); --i) list(i, listed(i - 1));
    list(i, rated);
  }

  const FindNearest &step_;
  int query_, found_ = 0;
  Index first_;
};

__device__ inline void run(const Team &team, const FindNearest &step, const Slots &)
{
  for_each_number(team, step.queries.size, [&](Index i) { BoxWalk(step, i).run(); });
}

} // namespace h2::exec::cuda
