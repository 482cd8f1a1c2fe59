// Compiled with -ffast-math, which lets the compiler call the C library's vector exp (accurate to 4 ulp).
#include "kernel.hpp"

#include <cmath>
#include <numbers>

#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
  #define FOR_EACH_INSTRUCTION_SET __attribute__((target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default")))
#else
  #define FOR_EACH_INSTRUCTION_SET
#endif

namespace bench {
namespace {

FOR_EACH_INSTRUCTION_SET
void squared_distances(const double *x, const double *y, const double *z, size_t count, const Point &to, double *__restrict values)
{
  for (size_t i = 0; i < count; i++)
    values[i] = (x[i] - to[0]) * (x[i] - to[0]) + (y[i] - to[1]) * (y[i] - to[1]) + (z[i] - to[2]) * (z[i] - to[2]);
}

FOR_EACH_INSTRUCTION_SET
void add_squared_differences(const double *x, size_t count, double to, double *__restrict values)
{
  for (size_t i = 0; i < count; i++) values[i] += (x[i] - to) * (x[i] - to);
}

FOR_EACH_INSTRUCTION_SET
void squares_to_cubes(size_t count, double *values)
{
  for (size_t i = 0; i < count; i++) values[i] *= std::sqrt(values[i]);
}

// Turns squared distances into entries.
FOR_EACH_INSTRUCTION_SET
void apply_profile(MatH2KernelType type, double rate, size_t count, double *values)
{
  if (type == MAT_H2_GAUSSIAN) {
    for (size_t i = 0; i < count; i++) values[i] = std::exp(-0.5 * rate * rate * values[i]);
  } else if (type == MAT_H2_EXPONENTIAL) {
    for (size_t i = 0; i < count; i++) values[i] = std::exp(-rate * std::sqrt(values[i]));
  } else if (type == MAT_H2_LAPLACE_3D) {
    for (size_t i = 0; i < count; i++) values[i] = values[i] > 0 ? std::numbers::inv_pi / 4 / std::sqrt(values[i]) : 0;
  } else {
    const double order = type == MAT_H2_MATERN32 ? 3 : 5;
    const double quadratic = type == MAT_H2_MATERN32 ? 0 : 1.0 / 3;
    for (size_t i = 0; i < count; i++) {
      const double t = rate * std::sqrt(order * values[i]);
      values[i] = (1 + t + quadratic * t * t) * std::exp(-t);
    }
  }
}

} // namespace

void Kernel::evaluate(const PointSet &points, size_t first, size_t count, const Point &source, double *values) const
{
  const auto along = [&](size_t axis) { return points.axes[axis].data() + first; };
  squared_distances(along(0), along(1), along(2), count, source, values);
  for (size_t axis = 3; axis < points.axes.size(); axis++) add_squared_differences(along(axis), count, source[axis], values);
  if (cubic) squares_to_cubes(count, values);
  else apply_profile(type, 1 / length, count, values);
}

} // namespace bench
