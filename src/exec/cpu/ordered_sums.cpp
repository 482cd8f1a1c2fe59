#include "exec/cpu/ordered_sums.hpp"

namespace h2::exec::on_cpu {

void gather(const Places &places, ConstView x, View packed)
{
  const std::span<const std::uint32_t> slots = places.slots;
  if (!places.ranges.empty()) simd::gather(places.ranges, as_real(x).rows, as_real(x).data, as_real(packed).data);
  else if (x.rows == 1)
    for (Index j = 0; j < length(slots); ++j) packed.data[j] = x.data[slots[j]];
  else
    for (Index j = 0; j < length(slots); ++j) std::copy_n(x.column(slots[j]), x.rows, packed.column(j));
}

void scatter_add(const Places &places, ConstView packed, View y)
{
  const std::span<const std::uint32_t> slots = places.slots;
  if (!places.ranges.empty()) simd::scatter_add(places.ranges, as_real(y).rows, as_real(packed).data, as_real(y).data);
  else if (y.rows == 1)
    for (Index j = 0; j < length(slots); ++j) y.data[slots[j]] += packed.data[j];
  else
    for (Index j = 0; j < length(slots); ++j)
      for (Index w = 0; w < y.rows; ++w) y(w, slots[j]) += packed(w, j);
}

void scatter_add(const Places &places, ConstView packed, View y, Range owned)
{
  Index at = 0;
  for (const Range range : places.ranges) {
    const Index first = std::max(range.first, owned.first);
    const Range shared{first, std::min(range.end(), owned.end()) - first};
    if (shared.size > 0) scatter_add({.ranges = {&shared, 1}}, packed.columns(at + first - range.first, shared.size), y);
    at += range.size;
  }
  for (const Index slot : places.slots) {
    for (Index w = 0; owned.contains(slot) && w < y.rows; ++w) y(w, slot) += packed(w, at);
    ++at;
  }
}

void include(const Places &places, Range &hull)
{
  Index first = hull.size > 0 ? hull.first : largest_index, end = hull.end();
  for (const Range range : places.ranges) {
    first = std::min(first, range.first);
    end = std::max(end, range.end());
  }
  for (const Index slot : places.slots) {
    first = std::min(first, slot);
    end = std::max(end, slot + 1);
  }
  if (first < end) hull = {first, end - first};
}

} // namespace h2::exec::on_cpu
