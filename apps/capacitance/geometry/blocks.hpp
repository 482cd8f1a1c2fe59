// Blocks of entries between panels, from the records that MATH2 carries with its points.
#pragma once

#include "panel.hpp"

#include <cstdint>
#include <mutex>
#include <unordered_map>

namespace bem {

// A row or a column. The rule changes only within the sum of two reaches, so all far blocks come from one smooth function.
struct Record {
  Point centroid;
  Panel panel;
  double reach = 0;

  // A row gives the mean potential over its panel. With a direction, which must be a panel's normal times some factor, it gives the mean
  // field's product with that, and `own` times the panel's own charge.
  Point direction = {};
  double own = 0;

  [[nodiscard]] bool is_field() const { return direction != Point{}; }
};

// Assembly and set-up ask for an entry several times, and one of panels that touch costs as much as hundreds of far ones.
class CostlyEntries {
public:
  template <class Compute>
  double get(std::uint64_t row, std::uint64_t column, bool is_field, const Compute &compute)
  {
    const std::uint64_t key = (2 * row + (is_field ? 1 : 0)) << 32U | column;
    std::unique_lock lock(mutex_);
    if (const auto known = entries_.find(key); known != entries_.end()) return known->second;
    lock.unlock();
    const double entry = compute();
    lock.lock();
    entries_.emplace(key, entry);
    return entry;
  }

private:
  std::mutex mutex_;
  std::unordered_map<std::uint64_t, double> entries_;
};

struct Numbered {
  Record record;
  std::uint64_t number;
};

// Fills the block, column after column. Several threads may call it at once.
void fill_block(std::span<const Numbered> targets, std::span<const Numbered> sources, CostlyEntries &known, std::span<double> block);

} // namespace bem
