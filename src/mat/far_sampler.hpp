// Weighted samples of a box's far field: a quadrature rule whose nodes are denser near the box.
#pragma once

#include "mat/distance_bins.hpp"
#include "mat/side.hpp"

namespace h2 {

struct Sample {
  Points points;
  std::vector<Real> weights; // the square root of the number of points that each stands for
  Index strays = 0;          // the leading points that lie apart from the others

  template <class Archive>
  void serialize(Archive &archive)
  {
    archive(points, weights, strays);
  }
};

// Moves the points that cover the set best to the front of `order`, each the farthest from those before it. Returns how
// many of the leading ones it takes to include the strays, which a sample in proportion to density would miss.
Index spread_front(PointsView points, Index dim, std::vector<Index> &order);

class FarSampler {
public:
  // Samples the points of `other` for the boxes of `own`, from at least `pool` points of each box, or all. Collective.
  FarSampler(const Side &own, const ClusterTree &other, Index pool);

  // The points of other processes that a sample can hold, but for active ones.
  const Points &ghosts() const { return ghosts_; }

  // Turns to an owned box. With `whole_row`, the near boxes other than itself count as far. The boxes of its own depth are
  // sampled at their `active` points, which stand for them exactly and are where their bases will interpolate.
  void select(int depth, Index box, bool whole_row, const PerBox<Sample> &active);
  const Sample &leaf_pool(Index box) const { return pools_.back()[box]; }
  bool is_empty() const { return sources_.empty(); }

  // About `count` points to fit a basis to, at least one from each far box, and others to check the fit.
  struct Draw {
    Sample fitting, checking;
    Sample common; // belong to both, since no others could stand for them
  };
  void draw(Index count, Draw &drawn);

private:
  struct Pick {
    const Real *record;
    Index id;
    Real weight;
  };
  struct Source {
    PointsView pool;
    const Real *weights; // of active points, or null
    Index strays;
    int height; // above the selected box
    Real count, share;
    bool in_full;

    // Some points of the pool, standing for `of` of them.
    void take(std::span<const Index> members, Index of, std::vector<Pick> &picks) const;
  };

  Sample pool_of(int depth, Index box, Index limit) const;
  bool is_uneven(int depth, Index box) const;
  void draw_from(Source source, Index wanted);
  void draw_by_distance(const Source &source, Index count);
  void collect(const std::vector<Pick> &picks, Sample &sample) const;

  const Side &own_;
  const ClusterTree &other_;
  std::vector<PerBox<Sample>> pools_; // of each box, unweighted, in an order in which every prefix covers it
  Points ghosts_;
  const Bounds *selected_ = nullptr;
  std::vector<Source> sources_;
  std::vector<Pick> common_, fitting_, checking_; // workspace
  std::vector<Index> members_, counting_;
  DistanceBins bins_;
};

} // namespace h2
