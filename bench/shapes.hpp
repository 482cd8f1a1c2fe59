// Even and uneven sets of points. Each is seeded, and so the same on any number of processes.
#pragma once

#include "kernel.hpp"

#include <cstdint>
#include <functional>
#include <random>
#include <span>

namespace bench {

// The standard fixes the engine's numbers but not its distributions', so these are written out.
class Random {
public:
  explicit Random(std::uint64_t seed) : engine_(seed) {}

  // On (0, 1).
  double uniform();
  double log_uniform(double low, double high);
  double normal();
  // One of 0, ..., count - 1.
  size_t index(size_t count);

private:
  std::mt19937_64 engine_;
};

// Gives point 0, 1, ... of a set, and must be called in that order.
using Sampler = std::function<Point(size_t)>;

struct Shape {
  const char *name;
  size_t dim; // 0 for any
  // The sampler borrows `random`.
  Sampler (*sampler)(Random &random, size_t size, size_t dim);
};

std::span<const Shape> shapes();

// Point i of `size` that cover the wing, an ellipsoid with half-axes 1, 0.4 and 0.1.
Point on_wing(size_t i, size_t size);

// The point at this distance from the wing, along the normal at `foot`.
Point off_wing(const Point &foot, double distance);

} // namespace bench
