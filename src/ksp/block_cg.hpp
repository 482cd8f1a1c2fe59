// Preconditioned CG for a Hermitian positive definite operator, with one recurrence for each right-hand side.
//
// The recurrences share their products and reductions and nothing else, so equal or zero columns cause no breakdown.
// A column leaves the block once the KSP's convergence test, which sees each column as a solve of its own, has ended it.
#pragma once

#include "exec/plan.hpp"
#include "exec/vectors.hpp"
#include "ksp/refinement.hpp"

namespace h2::cg {

// Whether the method reads the user's vectors, or shows them to callbacks, on the host. Collective.
bool needs_host_vectors(KSP ksp);

// Solves for the user's columns, and sets the KSP's count and reason. Collective.
std::vector<Claim> solve(KSP ksp, exec::Site site, exec::ConstVectors B, exec::Vectors X);

} // namespace h2::cg
