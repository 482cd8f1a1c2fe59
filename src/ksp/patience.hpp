// Ends a method whose norm has not halved for a while, as at the floor of rounding, and refinement then finds out why.
#pragma once

#include "core/types.hpp"

namespace h2 {

// When a recurrence's norm last halved.
struct Milestone {
  Real norm = infinity;
  Index iteration = 0;

  // The iterations since then.
  Index wait_at(Index now, Real norm_now)
  {
    if (norm_now < norm / 2) *this = {norm_now, now};
    return now - iteration;
  }
};

// Iterations: one cycle of GMRES, and half of the next. It doubles after each stall, so a method that is only slow is seldom interrupted.
constexpr Index first_patience = 45;

} // namespace h2
