#include "surface.hpp"

#include "common/text_file.hpp"
#include "contact.hpp"

#include <limits>
#include <numeric>

namespace bem {
namespace {

// A height under a billionth of the length, or under the rounding of the coordinates, is no height.
bool has_area(const Triangle &t)
{
  const double length = std::ranges::max(t.edge_lengths());
  const double least_height = std::max({1e-9 * length, 4 * std::numeric_limits<double>::epsilon() * norm(t[0]), 1e-30});
  return 2 * t.area() > least_height * length;
}

// Removes the triangles whose index fails `keep`, and counts them.
template <class Keep>
std::size_t filter(Mesh &mesh, const Keep &keep)
{
  const std::size_t before = mesh.triangles.size();
  std::size_t kept = 0;
  for (std::size_t t = 0; t < before; ++t)
    if (keep(t)) {
      mesh.triangles[kept] = mesh.triangles[t];
      mesh.tags[kept++] = mesh.tags[t];
    }
  mesh.triangles.resize(kept);
  mesh.tags.resize(kept);
  return before - kept;
}

std::size_t drop_flat_triangles(Mesh &mesh)
{
  return filter(mesh, [&](std::size_t t) { return has_area(mesh.triangles[t]); });
}

template <class Key>
std::vector<int> order_by(const std::vector<Key> &keys)
{
  std::vector<int> order(keys.size());
  std::iota(order.begin(), order.end(), 0);
  std::stable_sort(order.begin(), order.end(), [&](int a, int b) { return keys[a] < keys[b]; });
  return order;
}

// Merges corners that differ by rounding, in a sweep along a direction that no drawing is aligned with. Corners of different
// tags stay apart, however thin the gap.
std::size_t weld(Mesh &mesh)
{
  const SharedCorners shared(mesh.triangles);
  std::vector<Point> points = shared.points;
  std::vector<double> reach(points.size(), HUGE_VAL), position(points.size());
  std::vector<std::int64_t> tag(points.size());
  for (std::size_t t = 0; t < shared.faces.size(); ++t)
    for (const int p : shared.faces[t]) {
      reach[p] = std::min(reach[p], least_gap * std::ranges::min(mesh.triangles[t].edge_lengths()));
      position[p] = dot(points[p], unit(Point{1, std::sqrt(2.0), std::sqrt(3.0)}));
      tag[p] = mesh.tags[t];
    }

  std::size_t moved = 0;
  const std::vector<int> order = order_by(position);
  for (auto p = order.begin(); p != order.end(); ++p) {
    if (points[*p] != shared.points[*p]) continue;
    for (auto q = p + 1; q != order.end() && position[*q] - position[*p] <= reach[*p]; ++q)
      if (points[*q] == shared.points[*q] && tag[*p] == tag[*q] && norm(points[*q] - points[*p]) <= std::min(reach[*p], reach[*q])) {
        points[*q] = points[*p];
        ++moved;
      }
  }
  for (std::size_t t = 0; t < shared.faces.size(); ++t)
    for (int k = 0; k < 3; ++k) mesh.triangles[t].corners[k] = points[shared.faces[t][k]];
  return moved;
}

std::string tag_name(const Mesh &mesh, std::int64_t tag)
{
  const auto name = mesh.tag_names.find(tag);
  return "physical tag " + std::to_string(tag) + (name == mesh.tag_names.end() ? "" : " " + text::excerpt(name->second));
}

// Two equal triangles would make the matrix singular.
std::size_t drop_repeated_triangles(Mesh &mesh, const std::string &path)
{
  std::vector<std::array<int, 3>> faces = SharedCorners(mesh.triangles).faces;
  for (auto &face : faces) std::ranges::sort(face);
  const std::vector<int> order = order_by(faces);

  std::vector<bool> repeats(faces.size());
  for (std::size_t k = 1, first = 0; k < order.size(); ++k) {
    if (faces[order[k]] != faces[order[first]]) {
      first = k;
      continue;
    }
    repeats[order[k]] = true;
    std::int64_t &kept = mesh.tags[order[first]];
    const std::int64_t dropped = mesh.tags[order[k]];
    if (kept != 0 && dropped != 0 && kept != dropped)
      throw text::FileError(path, "a triangle has both " + tag_name(mesh, kept) + " and " + tag_name(mesh, dropped) +
                                      ", so its conductor is ambiguous; remove one group, or use -conductors parts");
    kept = std::max(kept, dropped);
  }
  return filter(mesh, [&](std::size_t t) { return !repeats[t]; });
}

std::size_t count_open_edges(const SharedCorners &shared)
{
  std::vector<std::pair<int, int>> edges;
  for (const auto &face : shared.faces)
    for (int k = 0; k < 3; ++k) edges.emplace_back(std::minmax(face[k], face[(k + 1) % 3]));
  std::ranges::sort(edges);
  std::size_t open = 0;
  for (std::size_t e = 0; e < edges.size(); ++e)
    open += (e == 0 || edges[e] != edges[e - 1]) && (e + 1 == edges.size() || edges[e] != edges[e + 1]);
  return open;
}

// For each triangle with no tag, the first triangle of its connected part. Triangles connect wherever they touch.
std::vector<int> connected_parts(const Mesh &mesh, bool &conductors_touch)
{
  std::vector<int> parent(mesh.triangles.size());
  std::iota(parent.begin(), parent.end(), 0);
  const auto root = [&](int t) {
    while (parent[t] != t) t = parent[t] = parent[parent[t]];
    return t;
  };
  for_each_close_pair(mesh.triangles, [&](int a, int b) {
    const bool untagged = mesh.tags[a] == 0 && mesh.tags[b] == 0;
    const int first = std::min(root(a), root(b)), second = std::max(root(a), root(b));
    if ((untagged ? first == second : mesh.tags[a] == mesh.tags[b]) || !touch(mesh.triangles[a], mesh.triangles[b])) return;
    if (untagged) parent[second] = first;
    else conductors_touch = true;
  });
  for (int &t : parent) t = parent[t]; // parents come first
  return parent;
}

void assign_conductors(const Mesh &mesh, Surface &surface, Findings &findings)
{
  std::map<std::int64_t, int> of_tag, of_part;
  for (const std::int64_t tag : mesh.tags)
    if (tag != 0) of_tag[tag] = 0;
  for (auto &[tag, conductor] : of_tag) {
    conductor = static_cast<int>(surface.conductor_names.size());
    surface.conductor_names.push_back(tag_name(mesh, tag));
  }
  const std::vector<int> part = connected_parts(mesh, findings.conductors_touch);
  for (std::size_t t = 0; t < mesh.tags.size(); ++t) {
    if (mesh.tags[t] == 0 && of_part.try_emplace(part[t], static_cast<int>(surface.conductor_names.size())).second)
      surface.conductor_names.push_back("connected part " + std::to_string(of_part.size()));
    surface.conductor_of.push_back(mesh.tags[t] != 0 ? of_tag[mesh.tags[t]] : of_part[part[t]]);
  }
}

// Calls `emit` with each piece, and stops when that returns false. Neighbours halve a common edge at the same points.
template <class Emit>
bool cut(const Triangle &whole, int times, double max_edge, const Emit &emit)
{
  const auto lengths = whole.edge_lengths();
  const auto longest = std::ranges::max_element(lengths);
  const Triangle t = whole.rotated(static_cast<int>(longest - lengths.begin()));
  const Point a = midpoint(t[0], t[1]), b = midpoint(t[1], t[2]), c = midpoint(t[2], t[0]);
  const auto piece = [&](Point p, Point q, Point r) { return cut(Triangle{{p, q, r}}, std::max(times - 1, 0), max_edge, emit); };

  if (times > 0) return piece(t[0], a, c) && piece(a, t[1], b) && piece(c, b, t[2]) && piece(a, b, c);
  if (*longest > max_edge) return piece(t[0], a, t[2]) && piece(a, t[1], t[2]);
  return emit(whole);
}

} // namespace

SharedCorners::SharedCorners(const std::vector<Triangle> &triangles) : faces(triangles.size())
{
  std::vector<Point> corners;
  corners.reserve(3 * triangles.size());
  for (const Triangle &t : triangles) corners.insert(corners.end(), t.corners.begin(), t.corners.end());
  for (const int k : order_by(corners)) {
    if (points.empty() || points.back() != corners[k]) points.push_back(corners[k]);
    faces[k / 3][k % 3] = static_cast<int>(points.size()) - 1;
  }
}

Surface make_surface(Mesh mesh, Grouping grouping, const std::string &path, Findings &findings)
{
  if (grouping != Grouping::tags) std::ranges::fill(mesh.tags, 0);
  findings.without_area = drop_flat_triangles(mesh);
  findings.moved_corners = weld(mesh);
  findings.without_area += drop_flat_triangles(mesh);
  findings.repeated = drop_repeated_triangles(mesh, path);
  if (mesh.triangles.empty()) throw text::FileError(path, "no triangle has an area");
  findings.open_edges = count_open_edges(SharedCorners(mesh.triangles));
  const std::vector<bool> covered = find_covered(mesh);
  findings.repeated += filter(mesh, [&](std::size_t t) { return !covered[t]; });

  Surface surface;
  if (grouping == Grouping::one) surface = {{}, std::vector<int>(mesh.triangles.size()), {"the whole mesh"}};
  else assign_conductors(mesh, surface, findings);
  if (surface.conductor_names.size() > max_conductors)
    throw text::FileError(path, "the mesh has " + std::to_string(surface.conductor_names.size()) + " conductors, and the limit is " +
                                    std::to_string(max_conductors) + "; group them by physical tags, or use -conductors one");
  surface.triangles = std::move(mesh.triangles);
  return surface;
}

void refine(Surface &surface, int times, double max_edge)
{
  // A first pass counts, so that too fine a mesh is refused before it takes any memory.
  std::size_t count = 0;
  for (const Triangle &t : surface.triangles)
    if (std::pow(4.0, times) > max_triangles || std::ranges::max(t.edge_lengths()) > max_triangles * max_edge ||
        !cut(t, times, max_edge, [&](const Triangle &) { return ++count <= max_triangles; }))
      throw std::length_error("the refined mesh would have more than " + std::to_string(max_triangles) +
                              " triangles; lower -refine or raise -max_edge");

  Surface fine{{}, {}, surface.conductor_names};
  fine.triangles.reserve(count);
  for (std::size_t t = 0; t < surface.triangles.size(); ++t) {
    cut(surface.triangles[t], times, max_edge, [&](const Triangle &piece) {
      if (has_area(piece)) fine.triangles.push_back(piece); // a piece of the thinnest sliver may have none
      return true;
    });
    fine.conductor_of.resize(fine.triangles.size(), surface.conductor_of[t]);
  }
  surface = std::move(fine);
}

} // namespace bem
