// The panels on which the equations are solved, and the ways to cut and join them. The shape always stays.
// The density is constant on each, so neighbours need not share their corners.
#pragma once

#include "capacitance/geometry/shapes.hpp"
#include "surface.hpp"

namespace bem {

struct Material {
  int conductor = 0; // or interface_tag
  Media media = {};

  bool operator==(const Material &) const = default;
  [[nodiscard]] bool is_interface() const { return conductor == interface_tag; }
};

struct Element {
  Panel panel;
  Material material;
  std::array<bool, 4> sharp{}; // the sides that lie on a rim or a crease, where the density is infinite

  [[nodiscard]] Element rotated(int k) const;
  [[nodiscard]] Element piece(Interval u, Interval v) const;

  // A triangle turned so that cuts of u run parallel to its short side, or if it has none, to a sharp one.
  [[nodiscard]] Element framed() const;
};

// Whether it is more than about 2.5 times as long as it is wide.
inline bool is_sliver(const Panel &panel)
{
  return std::pow(panel.side_length(panel.longest_side()), 2) > (panel.sides() == 3 ? 6 : 2.5) * panel.area();
}

std::vector<Element> make_elements(const Surface &surface);
double contrast_of(std::span<const Element> elements); // the largest ratio of the permittivities on two sides
std::vector<Panel> panels_of(std::span<const Element> elements);
std::vector<int> conductors_of(std::span<const Element> elements);

// Cuts each triangle into four, `times` times, and then into triangles with no edge longer than `max_edge`.
// Throws std::length_error past max_triangles.
void refine(std::vector<Element> &triangles, int times, double max_edge = HUGE_VAL);

// Joins the halves of each flat quadrilateral of a deck again.
void restore_quadrilaterals(std::vector<Element> &triangles, std::span<const Origin> origins);

// Makes panels fit to be cut along and across: joins the halves of slender or sharp-edged quadrilaterals, and splits obtuse slivers.
void square_up(std::vector<Element> &elements);

// The places at which to cut an element, as bits: next to side k, or through the middle of u or v, of its framed() form.
using Cuts = unsigned;
inline constexpr int cut_places = 6;

constexpr int middle_of(int direction)
{
  return 4 + direction;
}

// Sides 1 and 3 are the ends of u.
constexpr int direction_to(int side)
{
  return 1 - side % 2;
}

// Leaves out cuts that rounding would spoil, and tells whether any was made.
bool cut(std::vector<Element> &elements, std::span<const Cuts> cuts);

} // namespace bem
