// Assembly: from points and a kernel to an H2 matrix whose error has been measured.
#pragma once

#include "mat/problem.hpp"

namespace h2 {

// Tightens itself until the measured error meets the tolerance, or throws. Collective.
std::shared_ptr<const Compressed> compress(const Comm &comm, const Problem &problem, const CompressionSettings &given);

// Other bases for the same matrix, down to `leaves`, that each hold a cell's far field, however weak, to the tolerance. Their
// error is not measured, and the form has no pairs. Collective.
Compressed::Form plain_form(const std::shared_ptr<const Compressed> &matrix, bool one_set, Cut leaves);

// Stores the blocks if the settings and the kernel call for it, or refuses at the memory limit. Collective.
void choose_storage(Compressed &matrix, const CompressionSettings &settings);

// The settings with their automatic values filled in. Collective.
CompressionSettings resolve(const Comm &comm, CompressionSettings settings);

// An error of at most this part of the smallest eigenvalue, in the Frobenius norm, keeps a matrix safely definite.
constexpr Real definite_fraction = 0.5;

// Tightening stops at this relative error, which rounding would spoil.
constexpr Real tightest_tolerance = 5e-14;

// An error under this that will not fall is laid to rounding, and not to the kernel.
constexpr Real rounding_tolerance = 1e-12;

} // namespace h2
