// Half the mean squared difference of two values, by their distance, beside what the model expects of the same pairs.
#pragma once

#include "gp/data.hpp"
#include "gp/system.hpp"

namespace h2::gp {

// The bins are of equal width, from 0 to the reach. One without pairs has zeros.
struct Variogram {
  Real reach = 0;
  std::vector<Real> pairs, distances, empirical, expected;
};

// Of the values less their ordinary trend. Distances are in the first kernel's metric, and in the units of its first axis. Collective.
Variogram variogram(const Team &team, const Matrices &matrices, const Data &data, const Parameters &parameters, Index bins);

} // namespace h2::gp
