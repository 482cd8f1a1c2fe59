// The set-up of the default cycle.
#pragma once

#include "pc/hierarchy.hpp"

namespace h2 {

// `fine` is A_0, in tree order. Collective; throws Fault::breakdown.
Hierarchy build_complement_hierarchy(GalerkinLevels &levels, std::shared_ptr<const LevelOperator> fine, const CycleSettings &settings);

} // namespace h2
