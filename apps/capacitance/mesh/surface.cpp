#include "surface.hpp"

#include "common/text_file.hpp"
#include "contact.hpp"
#include "dielectrics.hpp"
#include "parts.hpp"

#include <limits>

namespace bem {
namespace {

// Removes the triangles whose index fails `keep`, and counts them.
template <class Keep>
std::size_t filter(Mesh &mesh, const Keep &keep)
{
  const std::size_t before = mesh.triangles.size();
  std::size_t kept = 0;
  for (std::size_t t = 0; t < before; ++t)
    if (keep(t)) {
      mesh.triangles[kept] = mesh.triangles[t];
      if (!mesh.origins.empty()) mesh.origins[kept] = mesh.origins[t];
      if (!mesh.media.empty()) mesh.media[kept] = mesh.media[t];
      mesh.tags[kept++] = mesh.tags[t];
    }
  mesh.triangles.resize(kept);
  mesh.tags.resize(kept);
  if (!mesh.origins.empty()) mesh.origins.resize(kept);
  if (!mesh.media.empty()) mesh.media.resize(kept);
  return before - kept;
}

std::size_t drop_flat_triangles(Mesh &mesh)
{
  return filter(mesh, [&](std::size_t t) { return has_area(mesh.triangles[t]); });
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
  if (!mesh.listings.empty()) return name->second;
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

// Names the conductors, and gives each triangle's.
Surface assign_conductors(const Mesh &mesh, std::span<const Part> parts, std::span<const int> outer_wall)
{
  Surface surface{{}, std::vector<int>(mesh.triangles.size()), {}};
  std::map<std::int64_t, int> of_tag;
  for (const std::int64_t tag : mesh.tags)
    if (tag > 0) of_tag[tag] = 0;
  for (auto &[tag, conductor] : of_tag) {
    conductor = static_cast<int>(surface.conductor_names.size());
    surface.conductor_names.push_back(tag_name(mesh, tag));
    surface.labels.push_back(mesh.tag_names.contains(tag) ? mesh.tag_names.at(tag) : tag_name(mesh, tag));
  }
  of_tag[interface_tag] = interface_tag;
  std::map<int, int> of_wall;
  for (std::size_t p = 0; p < parts.size(); ++p) {
    const std::int64_t tag = mesh.tags[parts[outer_wall[p]].triangles[0]];
    if (tag == 0 && of_wall.try_emplace(outer_wall[p], static_cast<int>(surface.conductor_names.size())).second)
      surface.conductor_names.push_back("connected part " + std::to_string(of_wall.size()));
    for (const int t : parts[p].triangles) surface.conductor_of[t] = tag != 0 ? of_tag[tag] : of_wall[outer_wall[p]];
  }
  return surface;
}

// The capacitance between conductors that touch is infinite.
void refuse_contact(const Mesh &mesh, const Surface &surface, const std::string &path)
{
  constexpr double least_resolved_gap = least_gap / 10; // tags vouch for a gap, but the integrals cannot resolve a thinner one
  for_each_neighbor(mesh.triangles, surface.conductor_of, [&](int a, int b) {
    if (mesh.tags[a] == interface_tag || mesh.tags[b] == interface_tag) return;
    if (relative_gap(mesh.triangles[a], mesh.triangles[b]) > least_resolved_gap) return;
    const auto &names = surface.conductor_names;
    if (!mesh.listings.empty())
      refuse_panels(mesh, a, b, "touches",
                    ", but their conductors are " + text::excerpt(names[surface.conductor_of[b]]) + " and " +
                        text::excerpt(names[surface.conductor_of[a]]) + "; leave a gap, or give them one name and join their files with +");
    throw text::FileError(path, names[surface.conductor_of[a]] + " and " + names[surface.conductor_of[b]] + " touch near " +
                                    spell(mesh.triangles[a].centroid()) +
                                    ", so the capacitance between them is infinite; leave a gap, or join them with -conductors parts");
  });
}

} // namespace

bool has_area(const Triangle &t)
{
  const double length = std::ranges::max(t.edge_lengths());
  const double least_height = std::max({1e-9 * length, 4 * std::numeric_limits<double>::epsilon() * norm(t[0]), 1e-30});
  return 2 * t.area() > least_height * length;
}

Surface make_surface(Mesh mesh, Grouping grouping, const std::string &path, Findings &findings)
{
  findings = {};
  if (grouping != Grouping::tags) std::ranges::fill(mesh.tags, 0);
  findings.without_area = drop_flat_triangles(mesh);
  if (grouping == Grouping::tags) refuse_doubtful_gaps(mesh, path);
  findings.moved_corners = weld(mesh);
  findings.without_area += drop_flat_triangles(mesh);
  if (!mesh.listings.empty()) refuse_overlaps(mesh);
  findings.repeated = drop_repeated_triangles(mesh, path);
  if (mesh.triangles.empty()) throw text::FileError(path, "no triangle has an area");
  for_each_edge(mesh.triangles, [&](std::span<const EdgeUse> uses) { findings.open_edges += uses.size() == 1 ? 1 : 0; });

  const std::vector<Part> parts = describe_parts(mesh.triangles, connected_parts(mesh, least_gap));
  refuse_cut_file(mesh, parts, path);
  Surface surface = grouping == Grouping::one ? Surface{{}, std::vector<int>(mesh.triangles.size()), {"the whole mesh"}}
                                              : assign_conductors(mesh, parts, outer_walls(mesh, parts, grouping, path));
  if (surface.conductor_names.size() > max_conductors)
    throw text::FileError(path, "the mesh has " + std::to_string(surface.conductor_names.size()) + " conductors, and the limit is " +
                                    std::to_string(max_conductors) + "; group them by physical tags, or use -conductors one");
  std::ranges::copy(std::span(surface.conductor_names).subspan(surface.labels.size()), std::back_inserter(surface.labels));
  refuse_contact(mesh, surface, path);

  if (!mesh.listings.empty()) {
    refuse_contradictions(mesh, path);
    if (!mesh.may_be_open) refuse_free_rims(mesh, parts);
    mesh.media = media_of(mesh, parts);
  }

  const std::vector<bool> covered = find_covered(mesh.triangles, surface.conductor_of);
  std::ranges::copy(surface.conductor_of, mesh.tags.begin());
  findings.repeated += filter(mesh, [&](std::size_t t) { return !covered[t]; });
  surface.conductor_of.assign(mesh.tags.begin(), mesh.tags.end());
  surface.triangles = std::move(mesh.triangles);
  surface.media = std::move(mesh.media);
  surface.origins = std::move(mesh.origins);
  return surface;
}

} // namespace bem
