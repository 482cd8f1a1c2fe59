// Weighted samples of a box's far field: a quadrature rule whose nodes are denser near the box.
#pragma once

#include "mat/side.hpp"

namespace h2 {

struct Sample {
  Points points;
  std::vector<Real> weights; // the square root of the number of points that each stands for
};

class FarSampler {
public:
  // Samples the points of `other` for the boxes of `own`, with at most `pool` points from any one box. Collective.
  FarSampler(const Side &own, const ClusterTree &other, Index pool);

  // Every point that a sample can hold and this process does not own.
  const Points &ghosts() const { return ghosts_; }

  // Turns to an owned box. With `whole_row`, the near boxes other than itself count as far.
  void select(int depth, Index box, bool whole_row);
  bool is_empty() const { return sources_.empty(); }

  // About `count` points, and at least one from each far box; then others, to check a fit to the first.
  void draw(Index count, Sample &fitting, Sample &checking);

private:
  struct Source {
    const Points *pool;
    Real count, share;
  };

  Points pool_of(int depth, Index box, Index limit) const;
  void draw_by_distance(const Source &source, Index count, Sample &fitting, Sample &checking);

  const Side &own_;
  const ClusterTree &other_;
  std::vector<PerBox<Points>> pools_; // of each box, in an order in which every prefix covers it
  Points ghosts_;
  const Bounds *selected_ = nullptr;
  std::vector<Source> sources_;
  std::vector<std::pair<Real, Index>> by_distance_;
};

} // namespace h2
