#include "gaps.hpp"

#include "geometry/proximity.hpp"
#include "mesh/contact.hpp"

namespace bem {
namespace {

// An element has three samples in each direction.
constexpr double widest_in_marks = 3;

// Where an interface ends on a conductor, the mark has no width, and is left to the estimate. The gaps between the panels there are as
// small as the cuts happen to leave them, so such a mark is no narrower than its panel, or each cut would call for a finer one.
Cuts cuts_under(const Panel &other, const Element &element, bool may_touch)
{
  const Panel panel = element.framed().panel;
  const double least_mark = may_touch ? other.area() / other.side_length(other.longest_side()) : 0;
  std::optional<double> gap;
  Cuts cuts = 0;
  for (int direction = 0; direction < 2; ++direction) {
    const Point axis = panel.axis(direction);
    const double least_gap_allowed = norm(axis) / widest_in_marks - std::max(other.extent(unit(axis)), least_mark);
    if (least_gap_allowed <= 0) continue;
    if (!gap) gap = distance(other, panel);
    if (*gap < least_gap_allowed && (*gap > least_gap * norm(axis) || !may_touch)) cuts |= 1U << middle_of(direction);
  }
  return cuts;
}

} // namespace

std::vector<double> find_gaps(std::span<const Element> elements)
{
  const std::vector<Panel> panels = panels_of(elements);
  std::vector<double> gaps(panels.size());
  std::ranges::transform(panels, gaps.begin(), &Panel::radius);
  for_each_close_pair(panels, 1, conductors_of(elements), [&](int a, int b) {
    gaps[a] = std::min(gaps[a], distance(Panel(panels[a].centroid()), panels[b]));
    gaps[b] = std::min(gaps[b], distance(Panel(panels[b].centroid()), panels[a]));
  });
  return gaps;
}

std::vector<double> near_factors(std::span<const Element> elements, std::span<const double> gaps, double near)
{
  std::vector<double> factors;
  for (std::size_t e = 0; e < elements.size(); ++e)
    factors.push_back(near * std::pow(std::max(gaps[e] / elements[e].panel.radius(), least_gap), -0.25));
  return factors;
}

void grade(std::vector<Element> &elements, std::optional<Point> source, std::size_t limit)
{
  std::vector<Cuts> cuts;
  do {
    cuts.assign(elements.size(), 0);
    for_each_close_pair(panels_of(elements), 2 / widest_in_marks, conductors_of(elements), [&](int a, int b) {
      const bool may_touch = elements[a].material.is_interface() || elements[b].material.is_interface();
      cuts[a] |= cuts_under(elements[b].panel, elements[a], may_touch);
      cuts[b] |= cuts_under(elements[a].panel, elements[b], may_touch);
    });
    for (std::size_t e = 0; source && e < elements.size(); ++e) cuts[e] |= cuts_under(Panel(*source), elements[e], false);
  } while (cut(elements, cuts) && elements.size() <= limit);
}

} // namespace bem
