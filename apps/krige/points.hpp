// Points with their measurements, the region that they cover, and grids over it.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <vector>

#include "output.hpp"

namespace kriging {

struct Points {
  std::size_t dim = 1;
  std::vector<double> coordinates; // as the user gave them, point after point
  std::vector<double> covariates;  // likewise
  std::vector<double> values;      // none where the points are only places to predict at
  std::vector<double> noise;       // each value's own variance, or none

  // Where the points are cells whose covariates vary within: their parts along the first two coordinates, and the covariates of each.
  std::array<std::size_t, 2> parts{1, 1};
  std::vector<double> part_covariates{};

  [[nodiscard]] std::size_t size() const { return coordinates.size() / dim; }
  [[nodiscard]] Points select(const std::vector<std::size_t> &indices) const;
};

// The points' extent along each coordinate. Longitudes run on across the date line, as from 170 to 190.
std::vector<GridAxis> extent_of(const Points &points, bool geographic);

struct Split {
  Points kept;
  Points held_out;
};

// Holds out a seeded share of the points: one by one with their copies, or in whole squares or cubes of side `block` if that is positive.
Split hold_out(const Points &points, bool geographic, double fraction, double block, std::uint64_t seed);

} // namespace kriging
