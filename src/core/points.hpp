// Points with their numbers, and the boxes that bound them.
#pragma once

#include "core/types.hpp"

#include <algorithm>
#include <cmath>
#include <span>
#include <vector>

namespace h2 {

// A point's record is its coordinates, then the kernel's data, then its radius if there are radii.
struct PointFormat {
  Index dim = 0, data_width = 0;
  bool has_radius = false;
  bool has_directions = false; // the data are a weight and a direction (see kernels/derivatives.hpp)

  Index stride() const { return dim + data_width + (has_radius ? 1 : 0); }
};

struct PointsView {
  const Real *records = nullptr;
  const Index *ids = nullptr; // in the user's numbering
  Index size = 0, stride = 0;

  const Real *operator[](Index i) const { return records + i * stride; }
  PointsView slice(Range range) const { return {records + range.first * stride, ids + range.first, range.size, stride}; }
};

struct Points {
  Index stride = 0;
  std::vector<Real> records;
  std::vector<Index> ids;

  Points() = default;
  explicit Points(Index record_size) : stride(record_size) {}
  explicit Points(PointsView from) : stride(from.stride) { append(from); }

  Index size() const { return length(ids); }
  Index bytes() const { return 8 * (length(records) + length(ids)); }
  const Real *operator[](Index i) const { return records.data() + i * stride; }
  PointsView view() const { return {records.data(), ids.data(), size(), stride}; }
  operator PointsView() const { return view(); }
  void clear() { records.clear(), ids.clear(); }
  void reserve(Index count) { records.reserve(count * stride), ids.reserve(count); }

  void append(PointsView from)
  {
    records.insert(records.end(), from.records, from.records + from.size * from.stride);
    ids.insert(ids.end(), from.ids, from.ids + from.size);
  }

  void append(PointsView from, Index i)
  {
    for (Index k = 0; k < stride; ++k) records.push_back(from[i][k]);
    ids.push_back(from.ids[i]);
  }

  void append(PointsView from, std::span<const Index> places)
  {
    const Index first = size();
    records.resize((first + length(places)) * stride), ids.resize(first + length(places));
    for (Index j = 0; j < length(places); ++j) {
      for (Index k = 0; k < stride; ++k) records[(first + j) * stride + k] = from[places[j]][k];
      ids[first + j] = from.ids[places[j]];
    }
  }

  template <class Archive>
  void serialize(Archive &archive)
  {
    archive(stride, records, ids);
  }
};

// The distances from `inner` to `outer`; by default none.
struct Shell {
  Real inner = infinity, outer = -infinity;

  bool is_empty() const { return inner > outer; }
  void include(Real distance) { inner = std::min(inner, distance), outer = std::max(outer, distance); }
};

// An axis-aligned box, which starts empty.
class Bounds {
public:
  Bounds() = default;
  explicit Bounds(Index dim) : limits_(2 * dim, infinity) {}

  Index dim() const { return length(limits_) / 2; }
  bool empty() const { return limits_[0] == infinity; }
  Real low(Index axis) const { return limits_[2 * axis]; }
  Real high(Index axis) const { return -limits_[2 * axis + 1]; }
  Real side(Index axis) const { return high(axis) - low(axis); }

  // Pairs of the low end and the negated high end, so that a union is a minimum.
  std::vector<Real> &limits() { return limits_; }

  void include(const Real *point, Real radius = 0)
  {
    for (Index k = 0; k < dim(); ++k) {
      limits_[2 * k] = std::min(limits_[2 * k], point[k] - radius);
      limits_[2 * k + 1] = std::min(limits_[2 * k + 1], -point[k] - radius);
    }
  }

  void include(const Bounds &other)
  {
    for (Index k = 0; k < 2 * dim(); ++k) limits_[k] = std::min(limits_[k], other.limits_[k]);
  }

  Real diameter() const
  {
    return euclidean([&](Index k) { return side(k); });
  }

  Real gap(const Bounds &other) const
  {
    return euclidean([&](Index k) { return std::max({0.0, low(k) - other.high(k), other.low(k) - high(k)}); });
  }

  template <class Archive>
  void serialize(Archive &archive)
  {
    archive(limits_);
  }

private:
  template <class Component>
  Real euclidean(Component &&component) const
  {
    Real sum = 0;
    for (Index k = 0; k < dim(); ++k) sum += component(k) * component(k);
    return std::sqrt(sum);
  }

  std::vector<Real> limits_;
};

} // namespace h2
