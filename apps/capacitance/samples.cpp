#include "samples.hpp"

#include "geometry/proximity.hpp"

namespace bem {

Samples::Samples(std::span<const Element> elements)
{
  for (const Element &element : elements) {
    // The residual of a sloping density peaks at a sixth of the panel, and that of an infinite one at the very edge.
    const Element e = element.framed();
    const auto inset = [&](int side) { return e.sharp[side] ? 0.02 : 1.0 / 6; };
    const double u = e.panel.sides() == 3 ? 2.0 / 3 : 0.5;
    for (const Point p : {e.panel.at(u, inset(0)), e.panel.at(1 - inset(1), 0.5), e.panel.at(u, 1 - inset(2)), e.panel.at(inset(3), 0.5),
                          e.panel.at(u, 0.5)})
      points.push_back(p);
    if (!e.material.is_interface()) continue;
    on_interfaces.insert(on_interfaces.end(), points.end() - samples_per_element, points.end());
    normals.resize(on_interfaces.size(), unit(e.panel.vector_area()));
  }

  const std::vector<Panel> panels = panels_of(elements);
  std::vector<Mirror> nearest(points.size(), {0, -1, HUGE_VAL});
  for_each_close_pair(panels, 1, conductors_of(elements), [&](int a, int b) {
    if (elements[a].material.is_interface() || elements[b].material.is_interface()) return;
    const double widest = std::max(panels[a].radius(), panels[b].radius()); // the elements' own samples resolve a wider gap
    for (const auto &[from, to] : {std::pair<std::size_t, int>(a, b), std::pair<std::size_t, int>(b, a)})
      for (std::size_t s = from * samples_per_element; s < (from + 1) * samples_per_element; ++s)
        if (const double gap = distance(Panel(points[s]), panels[to]); gap < std::min(widest, nearest[s].gap)) nearest[s] = {s, to, gap};
  });
  std::ranges::copy_if(nearest, std::back_inserter(mirrors), [](const Mirror &mirror) { return mirror.element >= 0; });
  for (const Mirror &mirror : mirrors) points.push_back(nearest_point(panels[mirror.element], points[mirror.sample]));
}

std::vector<double> shares_of_capacitance(std::span<const Element> elements)
{
  struct Strip {
    Point centre;
    double half_length, area;

    // Of a density of 1, taken as a line that is seen from the side.
    [[nodiscard]] double potential(Point x) const
    {
      return area / half_length * std::asinh(half_length / std::max(norm(x - centre), area / (8 * half_length)));
    }
  };
  std::vector<Strip> strips;
  std::vector<int> groups;
  for (const Element &e : elements) {
    groups.push_back(is_sliver(e.panel) ? static_cast<int>(strips.size()) : -1);
    strips.push_back({e.panel.centroid(), e.panel.radius(), e.panel.area()});
  }

  std::vector<double> potentials(strips.size());
  for_each_close_pair(panels_of(elements), 1, groups, [&](int a, int b) {
    for (const auto &[at, from] : {std::pair(a, b), std::pair(b, a)})
      if (elements[at].material.conductor == elements[from].material.conductor &&
          norm(strips[at].centre - strips[from].centre) < 2 * strips[at].half_length)
        potentials[at] += strips[from].potential(strips[at].centre);
  });
  std::vector<double> shares(strips.size());
  for (std::size_t e = 0; e < strips.size(); ++e)
    if (groups[e] >= 0) shares[e] = strips[e].area / (potentials[e] + strips[e].potential(strips[e].centre));
  return shares;
}

} // namespace bem
