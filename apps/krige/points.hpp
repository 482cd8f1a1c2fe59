// Points with their measurements, the region that they cover, and grids over it.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <vector>

namespace kriging {

inline constexpr std::size_t max_dim = 3;
using Position = std::array<double, max_dim>;

struct Points {
  std::size_t dim = 1;
  std::vector<double> coordinates; // as the user gave them, point after point
  std::vector<double> values;      // none where the points are only places to predict at
  std::vector<double> noise;       // each value's standard deviation, or none

  [[nodiscard]] std::size_t size() const { return coordinates.size() / dim; }
  [[nodiscard]] Points select(const std::vector<std::size_t> &indices) const;
};

// This process's share of the first process's points. Collective.
Points distribute(const Points &all);

// The data's bounding box. Its longitudes run on across the date line, as from 170 to 190.
struct Frame {
  std::size_t dim = 1;
  bool geographic = false;
  Position low{};
  Position high{};

  static Frame around(const Points &points, bool geographic);

  // The dimension in which distances are measured: longitude and latitude become a place on a sphere, in km.
  [[nodiscard]] std::size_t space_dim() const { return geographic ? 3 : dim; }
  [[nodiscard]] Position position(const Points &points, std::size_t i) const;

  // A coordinate of a point, from -1 at the low side of the box to 1 at the high side.
  [[nodiscard]] double relative(const Points &points, std::size_t i, std::size_t axis) const;

  // The distance across the box, along one axis and along the diagonal.
  [[nodiscard]] double extent(std::size_t axis) const;
  [[nodiscard]] double diameter() const;
};

// Evenly spaced nodes that include the box's sides. The first axis runs fastest.
struct Grid {
  Frame box;
  std::array<std::size_t, max_dim> counts{1, 1, 1};

  [[nodiscard]] double coordinate(std::size_t axis, std::size_t index) const;
  [[nodiscard]] Points nodes() const;
};

struct Split {
  Points kept;
  Points held_out;
};

// Holds out a seeded share of the points: one by one, or in whole squares or cubes of side `block` if that is positive.
Split hold_out(const Points &points, const Frame &frame, double fraction, double block, std::uint64_t seed);

// About `count` points, in small groups of neighbours from all over the set, so that they show both short and long distances.
Points clustered_subset(const Points &points, const Frame &frame, std::size_t count);

} // namespace kriging
