// The rows or the columns of an H2 matrix: their tree, their nested bases, and the passes of a product along them.
//
// The *active* points of a leaf are its points, and those of any other box are its children's skeletons. Every active
// or skeleton point that a process uses has a *slot*: a column of the product's vectors. The slots are the owned
// points, then the skeletons from the leaves up, then the ghosts that blocks need. So every set above is a range.
#pragma once

#include "mat/basis.hpp"
#include "tree/interactions.hpp"

namespace h2 {

class Side {
public:
  Side(std::shared_ptr<const ClusterTree> tree, Interactions pairs);

  const ClusterTree &tree() const { return *tree_; }
  const Interactions &pairs() const { return pairs_; }
  int leaf_depth() const { return static_cast<int>(levels_.size()) - 1; }
  Index bytes() const;

  // Called for each depth from the leaves up. Collective.
  void set_bases(int depth, PerBox<Basis> bases);

  // Gives slots to the skeletons, or to the active points, of other processes' boxes. Collective.
  enum class Set { skeleton, active };
  void add_ghosts(int depth, Set set, std::vector<Index> boxes);

  const Basis &basis(int depth, Index box) const { return levels_[depth].bases[box]; }
  Range slots(int depth, Set set, Index box) const
  {
    return set == Set::active ? levels_[depth].active[box] : levels_[depth].skeleton[box];
  }
  PointsView points(int depth, Set set, Index box) const { return points().slice(slots(depth, set, box)); }
  PointsView points() const { return points_; }

  // The active points of all the owned boxes of a depth. A depth below the leaves counts as the leaves'.
  Range active_span(int depth) const { return levels_[std::min(depth, leaf_depth())].active_span; }

  // No slot before this one belongs to `depth` or to a depth above it.
  Index first_slot(int depth) const { return active_span(depth).first; }

  // From the active points of `depth` to all the skeletons at and above it, and back. Collective.
  void pass_up(int depth, bool conjugated, View x) const;
  void pass_down(int depth, bool conjugated, View y) const;

  // The exchange of the ghosts at and above `depth`. Collective when first asked for.
  const Exchange &ghosts(int depth) const;

private:
  struct Level {
    PerBox<Basis> bases;
    PerBox<Range> active, skeleton;
    Range active_span;
    Exchange to_parents; // of the last owned parent's second child, if another process owns it
    std::vector<Mirror> ghosts;
    mutable std::optional<Exchange> ghosts_from_here;
  };

  std::vector<Mirror> fetch_slots(int depth, PerBox<Range> &ranges, std::vector<Index> boxes);

  std::shared_ptr<const ClusterTree> tree_;
  Interactions pairs_;
  std::vector<Level> levels_;
  Points points_;
};

} // namespace h2
