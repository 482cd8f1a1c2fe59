// The rows or the columns of an H2 matrix: their tree, their nested bases, and the passes of a product along them.
//
// The *active* points of a leaf are its points, and those of a higher cell are its children's skeletons. Every active
// or skeleton point that a process uses has a *slot*: a column of the product's vectors. The slots are the owned
// points, then the skeletons from the small cells up, then the ghosts that blocks need. So every set above is a range.
#pragma once

#include "mat/basis.hpp"
#include "mat/shared/projection.hpp"
#include "tree/cluster_tree.hpp"

namespace h2 {

class Side {
public:
  // The owned cells down to `leaves` have bases. Collective.
  Side(std::shared_ptr<const ClusterTree> tree, Cut leaves, PerCell<Basis> bases);

  // Their skeletons are shared, or else all their points. Collective.
  Side(std::shared_ptr<const ClusterTree> tree, Cut leaves, std::shared_ptr<const Sharing> sharing);

  const ClusterTree &tree() const { return *tree_; }
  const Sharing *sharing() const { return sharing_.get(); }
  const SharedSkeleton *shared_skeleton(Index cell) const { return sharing_ ? sharing_->skeleton_of(tree_->cell(cell)) : nullptr; }
  const Basis &basis(Index cell) const { return bases_[cell]; } // of a cell that has none of those
  Index rank(Index cell) const;
  Index bytes() const;

  // Gives slots to the skeletons of some other processes' cells, and to the points of some of their leaves. Called once.
  // Collective.
  void add_ghosts(std::vector<Index> skeletons, std::vector<Index> leaves);
  const Exchange &ghosts() const { return ghosts_; }

  Range slots(Index cell, bool of_skeleton) const { return (of_skeleton ? skeleton_ : active_)[cell]; }
  PointsView points(Index cell, bool of_skeleton) const { return points().slice(slots(cell, of_skeleton)); }
  PointsView points() const { return points_; }
  const Points &slot_points() const { return points_; }

  // The passes, on the vector that starts at a slot. They leave out the cells in `band` and in higher ones, but for the leaves whose
  // parents they include. No slot before first_slot() is then in use. The skeletons that the way up fills must start as zero.
  Index first_slot(Index band) const;
  void plan_up(exec::Plan &plan, Index band, bool conjugated, Index vector) const;
  void plan_down(exec::Plan &plan, Index band, bool conjugated, Index vector) const;

private:
  struct Cells {
    std::vector<Index> list;
    exec::Bases own;                    // of those that have their own bases
    std::map<Index, Projection> shared; // of the others, by their band
  };

  // The parents of one band: first their children that are leaves, then those of other processes, then they themselves.
  struct Step {
    Index band, first_slot;
    Cells leaves{};
    Exchange arrivals{};
    Cells parents{};
  };

  void assign_slots(Cut leaves);
  void fill_slots();
  void fill_skeletons(Cells &cells);
  bool is_regular(Index cell) const;
  std::vector<Mirror> fetch_points(std::vector<Index> cells, bool of_skeleton);

  std::shared_ptr<const ClusterTree> tree_;
  std::shared_ptr<const Sharing> sharing_;
  PerCell<Basis> bases_;
  PerCell<Range> active_, skeleton_;
  std::vector<Step> steps_;
  Points points_;
  Exchange ghosts_;
};

} // namespace h2
