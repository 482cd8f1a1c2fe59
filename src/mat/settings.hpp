// How a matrix is to be compressed.
#pragma once

#include "sys/memory.hpp"

#include <functional>
#include <optional>
#include <string>

namespace h2 {

// In the order of MatH2StorageType.
enum class Storage { automatic, stored, on_the_fly };

using Progress = std::function<void(const std::string &)>;

constexpr Real default_tolerance = 1e-9;

struct CompressionSettings {
  Real tolerance = default_tolerance;
  Real aim = 1;        // a tighter one that a solve needs, which is met as far as the kernel and rounding allow
  Index leaf_size = 0; // 0: automatic
  Real eta = 0;        // 0: automatic
  Storage storage = Storage::automatic;
  Real memory_limit = 0; // bytes on a process; 0: automatic

  // If set, K plus this multiple of I is SPD and must stay so; at 0 or less, the leaves' smallest eigenvalue stands in.
  std::optional<Real> nugget;

  Progress progress; // collective; may be empty
};

} // namespace h2
