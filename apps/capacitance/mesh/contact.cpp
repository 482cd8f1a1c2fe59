#include "contact.hpp"

#include "capacitance/geometry/proximity.hpp"

namespace bem {
namespace {

// A gap under this fraction of a triangle's height is lost in the error of the integrals.
constexpr double least_layer_gap = 1e-4;

// Seven probes stand for a triangle: its centroid, and points just inside its corners and the middles of its edges.
constexpr unsigned all_probes = (1U << 7U) - 1;

// One bit for each probe of `t` that lies on `cover`.
unsigned covered_probes(const Triangle &t, const Triangle &cover)
{
  const Point c = t.centroid(), normal = unit(cover.vector_area());
  const double gap = least_layer_gap * t.area() / t.radius();
  if (std::ranges::any_of(t.corners, [&](Point p) { return std::abs(dot(normal, p - cover[0])) > gap; })) return 0;

  unsigned bits = 0;
  for (const Point p : {c, t[0], t[1], t[2], midpoint(t[0], t[1]), midpoint(t[1], t[2]), midpoint(t[2], t[0])})
    bits = 2 * bits + (distance(Panel(c + 0.97 * (p - c)), cover) <= gap ? 1 : 0);
  return bits;
}

} // namespace

void for_each_neighbor(const std::vector<Triangle> &triangles, std::span<const int> groups, const std::function<void(int, int)> &visit)
{
  for_each_close_pair(std::vector<Panel>(triangles.begin(), triangles.end()), least_layer_gap, groups, visit);
}

double relative_gap(const Triangle &a, const Triangle &b)
{
  return distance(a, b) / std::min(std::ranges::min(a.edge_lengths()), std::ranges::min(b.edge_lengths()));
}

std::vector<int> connected_parts(const Mesh &mesh, double gap)
{
  Sets parts(mesh.triangles.size());
  std::vector<int> first_of(mesh.triangles.size());
  const auto look_up = [&] {
    for (int t = 0; t < std::ssize(first_of); ++t) first_of[t] = parts.first(t);
  };
  for_each_edge(mesh.triangles, [&](std::span<const EdgeUse> uses) {
    for (const EdgeUse &use : uses)
      if (mesh.tags[use.triangle] == mesh.tags[uses[0].triangle]) parts.join(use.triangle, uses[0].triangle);
  });
  look_up();
  for_each_neighbor(mesh.triangles, first_of, [&](int a, int b) {
    if (mesh.tags[a] == mesh.tags[b] && parts.first(a) != parts.first(b) && relative_gap(mesh.triangles[a], mesh.triangles[b]) <= gap)
      parts.join(a, b);
  });
  look_up();
  return first_of;
}

bool lie_face_to_face(const Triangle &a, const Triangle &b)
{
  const auto lies_over = [](const Triangle &t, const Triangle &other) {
    return distance(Panel(t.centroid()), other) <= least_gap * std::ranges::min(t.edge_lengths());
  };
  return lies_over(a, b) || lies_over(b, a);
}

std::vector<bool> find_covered(const std::vector<Triangle> &triangles, std::span<const int> groups)
{
  // Small triangles go first, since probes could miss a hole in what covers a large one.
  std::map<std::pair<double, int>, std::vector<std::pair<int, unsigned>>> covers_by_area;
  for_each_neighbor(triangles, {}, [&](int a, int b) {
    for (const auto &[t, cover] : {std::pair(a, b), std::pair(b, a)})
      if (const unsigned bits =
              groups[t] == groups[cover] && groups[t] != interface_tag ? covered_probes(triangles[t], triangles[cover]) : 0)
        covers_by_area[{triangles[t].area(), t}].emplace_back(cover, bits);
  });

  std::vector<bool> covered(triangles.size());
  for (const auto &[area_and_triangle, covers] : covers_by_area) {
    unsigned probes = 0;
    for (const auto &[cover, bits] : covers) probes |= covered[cover] ? 0 : bits;
    covered[area_and_triangle.second] = probes == all_probes;
  }
  return covered;
}

} // namespace bem
