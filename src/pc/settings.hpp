// The choices that shape a hierarchy and its cycle.
#pragma once

#include "mat/settings.hpp"

namespace h2 {

enum class CycleShape { v, w, f };

struct CycleSettings {
  bool multiplicative = false;
  bool single_points = true; // whether the coarse unknowns may be points, where that suffices
  bool tries_points_despite_neighbors = false;
  CycleShape shape = CycleShape::v;
  std::optional<Index> rank, neighbors; // of the boxes that are not isolated; automatic if absent
  std::optional<Index> most_levels;     // the last one included
  Index top = 400;                      // unknowns that are left to a dense factorization, of about a millisecond
  Progress progress;                    // collective; may be empty
};

// Larger values make local problems that take minutes.
constexpr Index largest_rank = 256, most_neighbors = 128;

} // namespace h2
