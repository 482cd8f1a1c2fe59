// A distributed k-d tree whose boxes adapt to the density of the points, and whose leaves all have one depth.
#pragma once

#include "sys/exchange.hpp"
#include "tree/partition.hpp"
#include "tree/splitting.hpp"

#include <utility>

namespace h2 {

class ClusterTree {
public:
  // Sends each of the user's points to the owner of its chunk (see find_boxes), and orders them there. Collective.
  static Points distribute(const Partition &partition, const TreeShape &shape, const PointFormat &format, PointsView points,
                           const std::vector<Index> &chunks);

  // `points` are the owned ones, in tree order; the user holds `user_count` rows here. Bounds reach down to `depth`.
  // Collective.
  ClusterTree(const Partition &partition, const TreeShape &shape, const PointFormat &format, Points points, Index user_count, int depth);
  ClusterTree(const ClusterTree &) = delete;
  ClusterTree &operator=(const ClusterTree &) = delete;

  const Partition &partition() const { return partition_; }
  const Comm &comm() const { return partition_.comm(); }
  const TreeShape &shape() const { return shape_; }
  const PointFormat &format() const { return format_; }
  int depth() const { return static_cast<int>(bounds_.size()) - 1; }
  Index size(int depth, Index box) const { return shape_.positions(depth, box).size; }
  Index bytes() const;

  // The owned points, and their positions in tree order.
  PointsView points() const { return points_; }
  Range positions() const { return positions_; }

  // Where an owned box, no shallower than the chunks, lies among the owned points.
  Range local_range(int depth, Index box) const;

  // Bounds include the radii. Those of owned boxes, and of all boxes down to the chunks, are always here.
  const Bounds &bounds(int depth, Index box) const { return std::as_const(bounds_[depth])[box]; }
  void fetch_bounds(int depth, const std::vector<Index> &boxes) const { bounds_[depth].fetch(boxes); }

  // Between the user's layout and tree order. Collective.
  const std::vector<Index> &user_offsets() const { return user_offsets_; }
  Range user_rows() const;
  void to_tree(ConstView user, View tree) const;
  void to_user(ConstView tree, View user) const;

private:
  void bound_boxes(int depth);

  Partition partition_;
  TreeShape shape_;
  PointFormat format_;
  Points points_;
  Range positions_;
  std::vector<Index> user_offsets_;
  Exchange from_user_;
  mutable std::vector<PerBox<Bounds>> bounds_; // the ghosts are a cache
};

} // namespace h2
