#include "proximity.hpp"

#define BOOST_ALLOW_DEPRECATED_HEADERS // which Boost.Geometry 1.74 includes itself
#include <boost/geometry/geometries/box.hpp>
#include <boost/geometry/geometries/point.hpp>
#include <boost/geometry/index/rtree.hpp>
#include <boost/geometry/strategies/strategies.hpp>

namespace bem {
namespace {

using Corner = boost::geometry::model::point<double, 3, boost::geometry::cs::cartesian>;
using Box = boost::geometry::model::box<Corner>;

Box bounding_box(const Panel &panel, double margin)
{
  const double pad = margin * panel.radius();
  const Interval x = panel.shadow({}, {1, 0, 0});
  const Interval y = panel.shadow({}, {0, 1, 0});
  const Interval z = panel.shadow({}, {0, 0, 1});
  return {{x.low - pad, y.low - pad, z.low - pad}, {x.high + pad, y.high + pad, z.high + pad}};
}

// From the corners of `from`, and from where its sides pass through the plane of `to`.
double distance_to_face(const Panel &from, const Panel &to)
{
  const auto gap = [&](Point x) { return norm(nearest_point(to, x) - x); };
  double least = HUGE_VAL;
  for (int k = 0; k < from.sides(); ++k) {
    least = std::min(least, gap(from[k]));
    if (const auto u = crossing(from[k], from[k + 1], to)) least = std::min(least, gap(between(from[k], from[k + 1], *u)));
  }
  return least;
}

} // namespace

// Each side, at the distance p and from s0 to s1 along its line, adds p (asinh(s1 / p) - asinh(s0 / p)).
double centre_potential(const Panel &panel)
{
  const Point centre = panel.centroid();
  double sum = 0;
  for (int k = 0; k < panel.sides(); ++k) {
    const Point along = unit(panel[k + 1] - panel[k]);
    const double p = norm(cross(panel[k] - centre, along));
    sum += p * (std::asinh(dot(panel[k + 1] - centre, along) / p) - std::asinh(dot(panel[k] - centre, along) / p));
  }
  return sum / panel.area();
}

double distance(const Panel &a, const Panel &b)
{
  if (a.is_point()) return norm(nearest_point(b, a[0]) - a[0]);
  double least = std::min(distance_to_face(a, b), distance_to_face(b, a));
  for (int i = 0; i < a.sides(); ++i)
    for (int j = 0; j < b.sides(); ++j) least = std::min(least, norm(bridge(a[i], a[i + 1] - a[i], b[j], b[j + 1] - b[j])));
  return least;
}

void for_each_close_pair(std::span<const Panel> panels, double margin, std::span<const int> groups,
                         const std::function<void(int, int)> &visit)
{
  namespace index = boost::geometry::index;
  using Entry = std::pair<Box, int>;
  if (!groups.empty() && std::ranges::min(groups) == std::ranges::max(groups)) return;

  std::vector<Entry> entries;
  entries.reserve(panels.size());
  for (int p = 0; p < std::ssize(panels); ++p) entries.emplace_back(bounding_box(panels[p], margin), p);
  const index::rtree<Entry, index::linear<16>> tree(entries);
  std::vector<Entry> found;
  for (const auto &[box, first] : entries) {
    found.clear();
    tree.query(index::intersects(box), std::back_inserter(found));
    for (const Entry &entry : found)
      if (entry.second > first && (groups.empty() || groups[first] != groups[entry.second])) visit(first, entry.second);
  }
}

} // namespace bem
