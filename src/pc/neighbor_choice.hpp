// Decides which nearby boxes enter each local problem of the complement smoother.
#pragma once

#include "pc/coarsening.hpp"

namespace h2 {

// The count for a level on which nothing less will do.
constexpr Index most_usual_neighbors = 20;

// How many of the nearest boxes the choice needs to see.
Index candidate_count(Index dim, const CycleSettings &settings);

// Each owned box's neighbours, ascending. `usual` is the count of the level below, or 0, and becomes this level's.
// Collective.
BoxLists choose_neighbors(const Levels &levels, Splitting &splitting, const BoxLists &nearest, const CycleSettings &settings, Index &usual);

} // namespace h2
