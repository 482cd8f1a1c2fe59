#include "tree/interactions.hpp"

namespace h2 {

namespace {

bool cuts(const Shell &shell, const Bounds &a, const Bounds &b, Real gap)
{
  if (gap > shell.outer) return false;
  Bounds both = a;
  both.include(b);
  return both.diameter() >= shell.inner;
}

} // namespace

Interactions::Interactions(const ClusterTree &own, const ClusterTree &other, int leaf_depth, const Admissibility &rule)
{
  for (int depth = 0; depth <= leaf_depth; ++depth) {
    if (depth > own.partition().chunk_depth()) other.fetch_bounds(depth, near.back().children());
    const Range boxes = own.partition().touched(depth);
    BoxLists near_here(boxes.first), far_here(boxes.first);
    for (const Index t : each(boxes)) {
      const auto sort_pair = [&](Index s) {
        const Bounds &a = own.bounds(depth, t), &b = other.bounds(depth, s);
        if (a.empty() || b.empty()) return;
        const Real gap = a.gap(b);
        if (gap > rule.reach) return;
        const bool is_far =
            std::max(a.diameter(), b.diameter()) <= rule.eta * gap && !(rule.one_set && s == t) && !cuts(rule.rough, a, b, gap);
        (is_far ? far_here : near_here).add(s);
      };
      if (depth == 0) sort_pair(0);
      else
        for (const Index parent : near.back()[t / 2]) sort_pair(2 * parent), sort_pair(2 * parent + 1);
      near_here.end_list(), far_here.end_list();
    }
    near.push_back(std::move(near_here)), far.push_back(std::move(far_here));
  }
}

Index Interactions::bytes() const
{
  Index sum = 0;
  for (Index depth = 0; depth < length(near); ++depth) sum += near[depth].bytes() + far[depth].bytes();
  return sum;
}

} // namespace h2
