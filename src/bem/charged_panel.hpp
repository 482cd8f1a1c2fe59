// The closed forms for an even charge on a flat panel.
#pragma once

#include "bem/closed_form.hpp"

#include <petsch2/panel.hpp>

#include <limits>

namespace h2::bem {

// Of a point that a few operations have placed, relative to its coordinates.
inline constexpr double coordinate_rounding = 8 * std::numeric_limits<double>::epsilon();

// The gradient at x of the potential of a unit dipole along the normal, spread evenly over the panel. A side adds nothing on itself, where
// it is infinite.
Point dipole_gradient(const Panel &panel, Point x);

// A unit charge, spread evenly over a panel of positive area.
class ChargedPanel {
public:
  explicit ChargedPanel(const Panel &panel);

  // The mean of 1 / |x - y| over y in the panel, for any x.
  [[nodiscard]] double potential(Point x) const;

  // The same at several points, in a fraction of the time. With `directions`, the field's product with each, which on the panel itself
  // is the mean of its two sides.
  void evaluate(std::span<const Point> points, std::span<const Point> directions, std::span<double> values) const;

  // A field whose circulation around a loop is the flux of grad potential() through it, if the loop stays on the side of the
  // panel to which its vector area points. On the other side it has the opposite sign.
  [[nodiscard]] Point vector_potential(Point x) const;

  // From x to the nearest point of the panel.
  [[nodiscard]] double distance(Point x) const;

private:
  [[nodiscard]] std::span<const PlaneEdge> edges() const { return std::span(edges_).first(sides_); }

  Frame frame_; // has the longest edge as its unit x vector, and the panel in z = 0, y >= 0; slivers lose no digits in it
  std::array<PlaneEdge, 4> edges_{};
  int sides_;
  double unit_length_, area_; // the area is in the frame's units
};

} // namespace h2::bem
