// Splits each box's unknowns into the span of U, which passes to the next level, and a complement, which is smoothed.
#pragma once

#include "pc/settings.hpp"
#include "tree/box_lists.hpp"
#include "tree/levels.hpp"

#include <utility>

namespace h2 {

// Any complement of U gives the same smoother. Ours is a subset of the box's unknowns, so that the change of basis
// T = [U, I(:, rest)] costs no more than U.
struct Splitting {
  std::shared_ptr<PerBox<Matrix>> U; // which the cycle keeps
  PerBox<std::vector<int>> rest;
  std::vector<bool> coupled{}; // for each owned box, whether its complement couples to other boxes
  Real log_determinant = 0;    // the sum of log |det T| over the owned boxes

  // A box is isolated if little but the nugget is left on the orthogonal complement of U.
  std::vector<Real> isolated_scale{}; // for each owned box, the mean eigenvalue there; 0 if it is not isolated
  bool isolated = false;              // whether all boxes are, on all processes

  const Matrix &basis(Index box) const { return std::as_const(*U)[box]; }
  bool needs_neighbors(Index box) const { return coupled[box - U->owned().first]; }
};

// With no more boxes than this, a dense factorization of the level is cheaper than local problems with neighbours.
constexpr Index fewest_screened_boxes = 16;

// U holds what couples to the far field more strongly than the box's weakest modes couple to themselves. Collective.
Splitting split_boxes(Levels &levels, const BoxLists &nearest, const CycleSettings &settings);

// Whether a few boxes, spread over the level, are all isolated. Collective.
bool boxes_seem_isolated(const Levels &levels, const CycleSettings &settings);

// The far bases of the levels, made orthonormal. Collective.
PerBox<Matrix> full_bases(const Levels &levels);

// The error of a factorization that failed.
Error breakdown(bool definite);

} // namespace h2
