// The panels of some tiles, as the device evaluates them.
#pragma once

#include "exec/batches.hpp"
#include "exec/cuda/memory.hpp"

#include <optional>

namespace h2::exec::cuda {

// For the first `count` tiles. Nothing unless they are evaluated from a PanelKernel.
std::optional<Panels> panels_of(const Tiles &tiles, Index count, Holdings &held);

} // namespace h2::exec::cuda
