// How far targets lie from the data.
#pragma once

#include "gp/data.hpp"
#include "gp/work.hpp"

namespace h2::gp {

// To the nearest datum, in the first `coordinates`: by the chord in km on the sphere, and the shorter way along a period. Collective.
std::vector<Real> distances_to_data(const Team &team, const Data &data, const Sites &targets, Index coordinates);

} // namespace h2::gp
