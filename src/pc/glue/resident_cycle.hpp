// The additive cycle of a PCH2MG, for vectors that stay in an executor's memory.
#pragma once

#include "sys/petsc.hpp"
#include "tree/ordering.hpp"

namespace h2 {

struct ResidentCycle {
  const ClusterTree &tree;
  const exec::Plan &plan;
};

// Nothing unless the PC is a PCH2MG whose application is just this plan, in the order of this tree.
std::optional<ResidentCycle> resident_cycle_of(PC pc, bool transposed);

// Applies it to PETSc's vectors or dense matrices on a GPU. False if they are not, or if there is no such cycle. Collective.
template <class Handle>
bool cycle_on_gpu(PC pc, bool transposed, Handle b, Handle x);

} // namespace h2
