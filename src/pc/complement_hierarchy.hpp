// The set-up of the default cycle.
#pragma once

#include "pc/hierarchy.hpp"

namespace h2 {

// `fine` is A_0, in tree order. A cycle that may not help is tried out, and gives way to decoupled boxes if it does not.
// Collective; throws Fault::breakdown.
Hierarchy build_complement_hierarchy(GalerkinLevels::Input input, const std::shared_ptr<const LevelOperator> &fine,
                                     const CycleSettings &settings);

} // namespace h2
