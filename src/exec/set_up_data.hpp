// Plain data of the set-up's primitives, which the CUDA module reads too.
#pragma once

#include <cstdint>

namespace h2::exec {

// A node of a binary tree of boxes.
struct BoxNode {
  static constexpr std::int32_t tip = -1, closed = -2; // in place of children: it has none, or they are not known

  std::int64_t cell, size, band; // the first breaks ties
  std::int32_t left, right, parent;
};

// The first points of a box.
struct BoxPart {
  std::uint32_t box, size;
};

// Far from a cell only the smooth part of a field tells about it, and fewer points show that. The first 2, 4 and 8 of a box cover it, so
// each such doubling counts as further away: it multiplies the squared distance by this.
constexpr double handicap_of_doubling = 1.5;

constexpr double unheard_nugget = 1e200; // of a point that fills an empty place
constexpr double least_pivot = 1e-11;    // relative to the kernel's diagonal; a smaller one is lost to rounding
constexpr double least_weight = 1e-20;   // so that none is subnormal in single precision

} // namespace h2::exec
