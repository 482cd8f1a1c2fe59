// The levels of H2-MG as it was published: the transfers are the bases of a textbook H2 matrix on a quadtree.
#pragma once

#include "pc/hierarchy.hpp"

namespace h2 {

// `fine` is A_0, in tree order. The finest boxes hold up to `leaf_size` points, or at 0 as many as the authors'. The smoothers below the
// top are left to the caller. Collective; throws Fault::breakdown.
Hierarchy build_published_hierarchy(GalerkinLevels::Input input, const std::shared_ptr<const LevelOperator> &fine,
                                    const CycleSettings &settings, Index leaf_size);

} // namespace h2
