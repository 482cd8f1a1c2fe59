// The near entries that have been integrated. Assembly, set-up and products ask for each several times, and one costs as much as hundreds
// of far ones.
#pragma once

#include "core/types.hpp"

#include <algorithm>
#include <array>
#include <mutex>
#include <span>
#include <unordered_map>
#include <vector>

namespace h2::bem {

// Rows and columns have the user's numbers. Several threads may use it at once.
class KnownEntries {
public:
  struct Entry {
    Index row;
    Scalar value;
  };

  // Runs read(entries) on those of a column, which are in the order of their rows.
  template <class Read>
  void with_column(Index col, Read &&read)
  {
    Shard &shard = shard_of(col);
    const std::scoped_lock lock(shard.mutex);
    const auto found = shard.columns.find(col);
    read(found != shard.columns.end() ? std::span<const Entry>(found->second) : std::span<const Entry>());
  }

  static const Scalar *find(std::span<const Entry> column, Index row)
  {
    const auto place = std::ranges::lower_bound(column, row, {}, &Entry::row);
    return place != column.end() && place->row == row ? &place->value : nullptr;
  }

  void add(Index row, Index col, Scalar value)
  {
    Shard &shard = shard_of(col);
    const std::scoped_lock lock(shard.mutex);
    std::vector<Entry> &column = shard.columns[col];
    const auto place = std::ranges::lower_bound(column, row, {}, &Entry::row);
    if (place == column.end() || place->row != row) column.insert(place, {row, value});
  }

private:
  struct alignas(128) Shard {
    std::mutex mutex;
    std::unordered_map<Index, std::vector<Entry>> columns;
  };

  Shard &shard_of(Index col) { return shards_[col % shards_.size()]; }

  std::array<Shard, 251> shards_; // enough that threads seldom meet
};

} // namespace h2::bem
