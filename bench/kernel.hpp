// The named kernels again, written apart from the library: they feed the peers and the callback, and check every answer.
#pragma once

#include <petsch2.h>

#include <array>
#include <cstddef>
#include <vector>

namespace bench {

using Point = std::array<double, 3>;

// One array for each coordinate, as SIMD wants.
struct PointSet {
  std::vector<double> x, y, z;

  [[nodiscard]] size_t size() const { return x.size(); }
  [[nodiscard]] Point operator[](size_t i) const { return {x[i], y[i], z[i]}; }

  void push_back(const Point &point)
  {
    x.push_back(point[0]);
    y.push_back(point[1]);
    z.push_back(point[2]);
  }

  template <class Index>
  void gather(const PointSet &from, const Index *indices, size_t count)
  {
    for (auto *axis : {&x, &y, &z}) axis->resize(count);
    for (size_t i = 0; i < count; i++) {
      x[i] = from.x[indices[i]];
      y[i] = from.y[indices[i]];
      z[i] = from.z[indices[i]];
    }
  }
};

struct Kernel {
  MatH2KernelType type = MAT_H2_GAUSSIAN;
  double length = 1;

  // values[i] = k(points[first + i], source) for i < count, vectorized.
  void evaluate(const PointSet &points, size_t first, size_t count, const Point &source, double *values) const;
};

} // namespace bench
