// Sums of Green's function over the nodes of panels, in SIMD lanes.
#pragma once

#include "bem/layer.hpp"
#include "bem/rules.hpp"
#include "core/matrix.hpp"

namespace h2::bem {

// Fills the block by FarRule on both sides. Returns the places at which the panels are too near for that, by column and then by row.
std::vector<Place> fill_far(const Layer &layer, PointsView rows, PointsView cols, View block);

// The weighted sum of 1 / r over all pairs. The lanes run along the first.
Real mutual_energy(const Nodes &first, const Nodes &second);

} // namespace h2::bem
