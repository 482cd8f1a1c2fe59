// A kernel and its points, as the device evaluates them.
#pragma once

#include "exec/cuda/memory.hpp"
#include "kernels/kernel.hpp"

namespace h2::exec::cuda {

// Nothing if only the host can evaluate the kernel. Its table and the points are borrowed.
std::optional<Function> function_of(const Kernel &kernel, Holdings &held);
std::optional<Entries> entries_of(const Kernel &kernel, PointsView rows, PointsView cols, Holdings &held);

} // namespace h2::exec::cuda
