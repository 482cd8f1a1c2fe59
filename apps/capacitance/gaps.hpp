// What a mesh needs where bodies are closer than their panels are large.
#pragma once

#include "mesh/elements.hpp"

namespace bem {

// From each element's centroid to the nearest other conductor or interface, or else its radius, if that is less.
std::vector<double> find_gaps(std::span<const Element> elements);

// Opposite charges across a gap have an energy in proportion to the gap, to which large entries cancel. The far rule leaves a
// relative error of about 2e-4 (radius / gap) / near^3 in it, as measured on two plates, and the work grows as near^2. Between
// the two, each element's `near` is raised by the fourth root of radius / gap.
std::vector<double> near_factors(std::span<const Element> elements, std::span<const double> gaps, double near);

// A panel of extent e at the distance d leaves a mark of width about d + e on another. This halves elements, in each direction by
// itself, until none is so much wider than a mark on it that its samples could miss that. It stops past `limit` elements.
void grade(std::vector<Element> &elements, std::optional<Point> source, std::size_t limit);

} // namespace bem
