// Axes with ticks at round numbers.
#pragma once

#include "canvas.hpp"

namespace picture {

enum class Unit { plain, longitude, latitude };

struct Axis {
  std::string name;
  double low = 0;
  double high = 0;
  Unit unit = Unit::plain;
};

struct Tick {
  double fraction; // of the way from low to high
  std::string label;
};

// At most `most` + 1 multiples of 1, 2 or 5 times a power of ten, or of a round part of the circle. An axis with no length has one.
std::vector<Tick> round_ticks(const Axis &axis, int most);

double widest_label(const Canvas &canvas, const std::vector<Tick> &ticks);

// As many as fit between the two places without crowding their labels.
std::vector<Tick> ticks_along(const Canvas &canvas, const Axis &axis, Place from, Place to);

// Draws the line from `from` (low) to `to` (high), and its ticks, labels and name on the side that the unit vector `outward` points to.
// A tick beside one of the `taken` places gets no label. Returns the places of those that have one.
std::vector<Place> draw_axis(const Canvas &canvas, const Axis &axis, Place from, Place to, Place outward,
                             const std::vector<Place> &taken = {});

} // namespace picture
