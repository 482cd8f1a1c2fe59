// Some points that stand for a cell, in farthest-point order: every prefix covers the cell as evenly as it can.
#pragma once

#include "core/points.hpp"

namespace h2 {

struct Outline {
  Points points;
  std::vector<Real> spacing; // of each point from those before it, which never rises
  std::vector<int> nearest;  // of those before it
  std::vector<Real> mass;    // of the point and of all that descend from it through `nearest`

  template <class Archive>
  void serialize(Archive &archive)
  {
    archive(points, spacing, nearest, mass);
  }

  // The masses of the points alone, which add up to the first one's `mass`.
  std::vector<Real> own_masses() const;
};

// Up to `limit` of the candidates, each of which stands for `masses[i]` points. The seed breaks ties.
Outline outline_of(PointsView candidates, const std::vector<Real> &masses, Index dim, Index limit, std::uint64_t seed);

} // namespace h2
