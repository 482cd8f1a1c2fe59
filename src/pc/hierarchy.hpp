// The levels of H2-MG, finest first, and their set-up.
#pragma once

#include "pc/settings.hpp"
#include "pc/smoother.hpp"
#include "pc/transfer.hpp"
#include "tree/levels.hpp"

namespace h2 {

struct Level {
  int depth = 0;
  Index own_size = 0, size = 0;
  std::unique_ptr<LevelOperator> A;   // on level 0, and on all if multiplicative
  std::unique_ptr<Smoother> smoother; // the last level's is a direct solver
  std::unique_ptr<Transfer> transfer; // to the next level

  // For the view.
  Index largest_rank = 0;
  Real mean_neighbors = 0, damping = 1;

  mutable Matrix b, x, r, e; // workspace
};

struct Hierarchy {
  std::shared_ptr<const ClusterTree> tree;
  bool definite = false, multiplicative = false;
  std::vector<Level> levels;

  Index bytes() const; // on this process
};

// The depth at which the complement smoother's Levels start, unless the matrix's leaves are isolated: its boxes are smaller.
int complement_depth(const ClusterTree &tree, int leaf_depth, const CycleSettings &settings);

// That of the published cycle, whose boxes are those of a quadtree: the first even one that is no shallower than the leaves.
int published_depth(const ClusterTree &tree, int leaf_depth);

// With the complement smoother. `fine` is A_0. Collective; throws Fault::breakdown.
Hierarchy build_complement_hierarchy(Levels &levels, std::unique_ptr<LevelOperator> fine, const CycleSettings &settings);

// With the bases of the matrix's `plain` form, and with the smoothers left to the caller. Collective.
Hierarchy build_published_hierarchy(Levels &levels, std::unique_ptr<Levels> plain, std::unique_ptr<LevelOperator> fine,
                                    const CycleSettings &settings);

} // namespace h2
