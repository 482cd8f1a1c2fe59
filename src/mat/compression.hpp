// Assembly: from points and a kernel to an H2 matrix whose error has been measured.
#pragma once

#include "mat/problem.hpp"

namespace h2 {

// Tightens itself until the measured error meets the tolerance, or throws. Collective.
std::shared_ptr<const Compressed> compress(const Comm &comm, const Problem &problem, const CompressionSettings &given);

// The same matrix with leaves at `leaf_depth`, only vanishing blocks dropped, and bases that each hold a box's far field, however
// weak, to the tolerance. It is built for those bases, and its error is not measured. Collective.
std::shared_ptr<const Compressed> plain_form(const std::shared_ptr<const Compressed> &lean, const Problem &problem, int leaf_depth);

// Stores the blocks if the settings and the kernel call for it, or refuses at the memory limit. Collective.
void choose_storage(Compressed &matrix, const CompressionSettings &settings);

// The settings with their automatic values filled in. Collective.
CompressionSettings resolve(const Comm &comm, CompressionSettings settings);

// An error of at most this part of the smallest eigenvalue, in the Frobenius norm, keeps a matrix safely definite.
constexpr Real definite_fraction = 0.5;

// Tightening stops at this relative error, which rounding would spoil.
constexpr Real tightest_tolerance = 5e-14;

} // namespace h2
