// An order of the data from coarse to fine, and for each point the earlier ones on which it is conditioned.
#pragma once

#include "core/points.hpp"
#include "gp/work.hpp"

namespace h2::gp {

// Up to this many points are conditioned on all before them, so that their likelihood is the exact one.
constexpr Index first_group_size = 256;

struct Conditioning {
  // Points that follow each other and share most of their neighbours, and so one local problem.
  struct Group {
    Range own;                  // places in the order
    std::vector<Index> members; // the numbers of the neighbours, and then of its own points
  };

  // A run of groups, which is one piece of work. Only its owner (see Team::owns) holds them.
  struct Batch {
    Range places;
    std::vector<Group> groups;
  };

  // By the first `dim` numbers of each record. The finest points get this many `neighbours`. Collective.
  Conditioning(const Team &team, PointsView records, Index dim, Index neighbours);

  std::vector<Index> order; // the number of the point at each place
  std::vector<Batch> batches;
};

} // namespace h2::gp
