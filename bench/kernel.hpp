// The named kernels again, written apart from the library: they feed the peers and the callback, and check every answer.
#pragma once

#include <petsch2.h>

#include <array>
#include <cstddef>
#include <vector>

namespace bench {

inline constexpr size_t most_dimensions = 8;

// Unused coordinates are 0.
using Point = std::array<double, most_dimensions>;

// One array for each coordinate, as SIMD wants, and at least three.
struct PointSet {
  std::vector<std::vector<double>> axes = std::vector<std::vector<double>>(3);

  [[nodiscard]] size_t size() const { return axes[0].size(); }

  [[nodiscard]] Point operator[](size_t i) const
  {
    Point point{};
    for (size_t axis = 0; axis < axes.size(); axis++) point[axis] = axes[axis][i];
    return point;
  }

  void push_back(const Point &point)
  {
    for (size_t axis = 0; axis < axes.size(); axis++) axes[axis].push_back(point[axis]);
  }

  template <class Index>
  void gather(const PointSet &from, const Index *indices, size_t count)
  {
    axes.resize(from.axes.size());
    for (size_t axis = 0; axis < axes.size(); axis++) {
      axes[axis].resize(count);
      for (size_t i = 0; i < count; i++) axes[axis][i] = from.axes[axis][indices[i]];
    }
  }

  // The first `dim` coordinates, point after point.
  [[nodiscard]] std::vector<double> interleaved(size_t dim) const
  {
    std::vector<double> values(size() * dim);
    for (size_t at = 0; at < values.size(); at++) values[at] = axes[at % dim][at / dim];
    return values;
  }
};

struct Kernel {
  MatH2KernelType type = MAT_H2_GAUSSIAN;
  double length = 1;
  bool cubic = false; // r^3 in place of the named kernel

  // values[i] = k(points[first + i], source) for i < count, vectorized.
  void evaluate(const PointSet &points, size_t first, size_t count, const Point &source, double *values) const;
};

} // namespace bench
