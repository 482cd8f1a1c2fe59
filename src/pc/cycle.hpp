// The cycles of H2-MG, for any smoother. Vectors are in tree order. All collective.
#pragma once

#include "pc/hierarchy.hpp"

namespace h2 {

// X = M B, or M^T B, where M_l = S_l + U_l M_{l+1} U_l^H.
void additive_cycle(const Hierarchy &hierarchy, bool transposed, ConstView B, View X);

// X = one cycle for A X = B, or for A^T X = B, from zero.
void multiplicative_cycle(const Hierarchy &hierarchy, CycleShape shape, bool transposed, ConstView B, View X);

} // namespace h2
