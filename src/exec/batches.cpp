#include "exec/batches.hpp"

#include "core/simd.hpp"

namespace h2::exec {

namespace {

// The size of the fewest equal pieces, of at most about `most`, that fill whole vectors.
Index piece_of(Index size, Index most)
{
  const Index pieces = (size + most - 1) / most;
  return round_up((size + pieces - 1) / pieces, simd::padding);
}

} // namespace

void Tiles::add_panel(Range rows, std::span<const Range> cols, Index mirrored, Index offset)
{
  constexpr Index longest_side = 384; // so that a tile's vectors and points fit the first-level cache
  Index width = 0;
  for (const Range range : cols) width += range.size;
  if (rows.size == 0 || width == 0) return;
  const Index tallest = piece_of(rows.size, longest_side);
  const Index widest = piece_of(width, longest_side);
  for (Index top = 0; top < rows.size; top += tallest) {
    const Range strip{rows.first + top, std::min(tallest, rows.size - top)};
    Index done = 0;
    for (Index c = 0; c < length(cols); ++c)
      for (Range rest = cols[c]; rest.size > 0;) {
        if (done % widest == 0) list.push_back({strip, {length(parts), 0}, 0, 0, offset + done * rows.size + top, rows.size});
        Tile &tile = list.back();
        const Index taken = std::min(rest.size, widest - tile.width);
        if (tile.width == 0 || parts.back().end() != rest.first || (c >= mirrored && tile.mirrored == tile.width)) {
          parts.push_back({rest.first, 0});
          ++tile.parts.size;
        }
        parts.back().size += taken;
        tile.width += taken;
        tile.mirrored += c < mirrored ? taken : 0;
        done += taken;
        rest = {rest.first + taken, rest.size - taken};
      }
  }
}

std::span<const Range> Tiles::parts_of(const Tile &tile, Index columns) const
{
  Index count = tile.parts.size;
  for (Index width = tile.width; width > columns;) width -= parts[tile.parts.first + --count].size;
  return std::span(parts).subspan(tile.parts.first, count);
}

Index Tiles::bytes() const
{
  return Index{sizeof(Tile)} * length(list) + Index{sizeof(Range)} * length(parts) + Index{sizeof(shifts[0])} * length(shifts);
}

RepeatedMatrix::RepeatedMatrix(Matrix whole) : RepeatedMatrix(std::move(whole), {}) {}

RepeatedMatrix::RepeatedMatrix(Matrix first, Matrix second)
    : left(std::move(first)), right(std::move(second)), is_factored(right.rows() > 0)
{
  if (is_complex || std::min(left.rows(), left.cols()) < simd::padding || left.rows() >= large) return;
  const View both = mirror.reshape(left.cols(), left.rows() + right.rows());
  copy(left, both.columns(0, left.rows()), Op::transpose);
  if (is_factored) copy(right, both.columns(left.rows(), right.rows()), Op::transpose);
}

void Repeats::Group::sort()
{
  if (std::ranges::is_sorted(to, {}, &Range::first)) return;
  std::vector<std::array<Index, 2>> firsts(to.size());
  for (Index i = 0; i < length(to); ++i) firsts[i] = {to[i].first, from[i].first};
  std::ranges::sort(firsts);
  for (Index i = 0; i < length(to); ++i) to[i].first = firsts[i][0], from[i].first = firsts[i][1];
}

void Repeats::add(Group group)
{
  group.sort();
  const Index before = length(targets);
  std::ranges::transform(group.to, std::back_inserter(targets), &Range::first);
  std::inplace_merge(targets.begin(), targets.begin() + before, targets.end());
  targets.erase(std::unique(targets.begin(), targets.end()), targets.end());
  if (!group.to.empty()) groups.push_back(std::move(group));
}

Range Repeats::uses_of(const Group &group, Range run) const
{
  const Index first = std::ranges::lower_bound(group.to, targets[run.first], {}, &Range::first) - group.to.begin();
  const Index end = std::ranges::upper_bound(group.to, targets[run.end() - 1], {}, &Range::first) - group.to.begin();
  return {first, end - first};
}

Index Repeats::bytes() const
{
  Index sum = Index{sizeof(Index)} * length(targets);
  for (const Group &group : groups) sum += 2 * Index{sizeof(Range)} * length(group.to);
  return sum;
}

Index Terms::Term::stride() const
{
  return round_up(rows, simd::padding);
}

Places Terms::places_of(const Term &term) const
{
  if (slots.empty()) return {.ranges = std::span(ranges).subspan(term.places.first, term.places.size)};
  return {.slots = std::span(slots).subspan(term.places.first, term.places.size)};
}

Scalar Terms::entry(const Term &term, const void *factor, Index i, Index j) const
{
  const Index at = i + j * term.stride();
  if (format == Format::full) return static_cast<const Scalar *>(factor)[at];
  return format == Format::single ? Scalar(static_cast<const Single *>(factor)[at]) : Scalar(static_cast<const float *>(factor)[at]);
}

Index Terms::bytes() const
{
  return Index{sizeof(Term)} * length(list) + Index{sizeof(Range)} * length(ranges) + Index{sizeof(std::uint32_t)} * length(slots);
}

} // namespace h2::exec
