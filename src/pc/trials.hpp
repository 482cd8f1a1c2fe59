// What set-up measures of a cycle, from a random vector that is the same on any number of processes. All collective.
#pragma once

#include "pc/hierarchy.hpp"
#include "pc/lanczos.hpp"

namespace h2 {

// The largest eigenvalue of S A, from below, for the level's A. That is `definite` only if it is so on all vectors, since rounding leaves
// any subspace.
Real largest_eigenvalue(const Comm &comm, const Level &level, const LinearMap &S, bool definite, int steps);

// A cycle helps if its trial reduces a residual so far.
constexpr Real helpful = 1e-3;

// The reduction by a few steps of GMRES. It is 0 where no cycle could do better: for a direct solver, and for a matrix that is singular to
// rounding.
Real try_cycle(const Hierarchy &hierarchy, CycleShape shape);

} // namespace h2
