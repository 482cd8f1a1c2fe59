// Cross-validation by folds: each is predicted from the others, with the trend estimated again and the parameters as they are.
#pragma once

#include "gp/leave_one_out.hpp"

namespace h2::gp {

// Deals the rows to `count` folds of nearly equal size, in a seeded order: one by one, or in whole cubes if their `side` is positive.
// On the sphere the cubes are in space, and in km.
std::vector<Index> make_folds(const Data &data, Index count, Real side, Index seed);

// The folds may have any numbers. Collective.
LeftOut leave_folds_out(const Team &team, const Matrices &matrices, const Data &data, const Parameters &parameters,
                        std::span<const Index> folds);

} // namespace h2::gp
