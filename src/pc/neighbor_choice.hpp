// Decides which nearby boxes enter each local problem of the complement smoother.
#pragma once

#include "pc/coarsening.hpp"

namespace h2 {

// The count for a level on which nothing less will do.
constexpr Index most_usual_neighbors = 20;

// How many of the nearest boxes the choice needs to see.
Index candidate_count(Index dim, const CycleSettings &settings);

// The count for the ordinary boxes of a level. It also brings the splitting to all the nearest boxes. Collective.
Index usual_neighbor_count(const Levels &levels, Splitting &splitting, const BoxLists &nearest, const CycleSettings &settings);

// Each owned box's neighbours, ascending.
BoxLists choose_neighbors(const Levels &levels, const Splitting &splitting, const BoxLists &nearest, const CycleSettings &settings,
                          Index usual);

} // namespace h2
