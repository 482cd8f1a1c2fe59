#include "bodies.hpp"

#include "common/text_file.hpp"
#include "contact.hpp"
#include "surface.hpp"

#include <set>

namespace bem {
namespace {

// Some of the distinct triangles, and the space that they enclose if they are closed.
class Enclosure {
public:
  Enclosure(const std::vector<Triangle> &all, std::vector<int> members) : all_(all), members_(std::move(members))
  {
    for (const int t : members_)
      for (const Point p : all_[t].corners) {
        low_ = {std::min(low_.x, p.x), std::min(low_.y, p.y), std::min(low_.z, p.z)};
        high_ = {std::max(high_.x, p.x), std::max(high_.y, p.y), std::max(high_.z, p.z)};
      }
  }

  [[nodiscard]] double size() const { return norm(high_ - low_); }

  // A corner on its rim, if it has one.
  [[nodiscard]] std::optional<Point> opening() const
  {
    std::vector<Triangle> own;
    for (const int t : members_) own.push_back(all_[t]);
    std::optional<Point> found;
    for_each_edge(own, [&](std::span<const EdgeUse> uses) {
      if (uses.size() % 2 == 1) found = own[uses[0].triangle][uses[0].side];
    });
    return found;
  }

  // Whether it holds the space beside side 2 t (the front) or 2 t + 1. Three rays vote, since one may graze an edge.
  [[nodiscard]] bool holds(int side) const
  {
    const int from = side / 2;
    const Point x = all_[from].centroid(), normal = (side % 2 == 0 ? 1 : -1) * unit(all_[from].vector_area());
    if (norm(x - midpoint(low_, high_)) > size() / 2) return false;
    int votes = 0;
    for (const Point tilt : {Point{0.113, 0.179, 0.131}, Point{-0.191, 0.071, 0.149}, Point{0.083, -0.167, -0.107}})
      votes += static_cast<int>(std::ranges::count_if(members_, [&](int t) { return t != from && all_[t].hit(x, normal + tilt); }) % 2);
    return votes >= 2;
  }

private:
  const std::vector<Triangle> &all_;
  std::vector<int> members_;
  Point low_{HUGE_VAL, HUGE_VAL, HUGE_VAL}, high_{-HUGE_VAL, -HUGE_VAL, -HUGE_VAL};
};

// Gmsh numbers volumes and surfaces apart, in 32 bits. This is added to the tag of a volume.
constexpr std::int64_t first_volume = std::int64_t{1} << 32U;

std::string group_name(const Mesh &mesh, std::int64_t tag)
{
  const bool is_volume = tag >= first_volume;
  const std::string name = is_volume                      ? mesh.volumes.at(tag - first_volume).name
                           : mesh.tag_names.contains(tag) ? mesh.tag_names.at(tag)
                                                          : "";
  return (is_volume ? "the physical volume " : "the physical surface ") +
         (name.empty() ? std::to_string(tag % first_volume) : text::excerpt(name));
}

std::int64_t find_group(const Mesh &mesh, const std::set<std::int64_t> &surfaces, const std::string &group, const std::string &path)
{
  for (const auto &[tag, name] : mesh.tag_names)
    if (name == group && surfaces.contains(tag)) return tag;
  for (const auto &[tag, volume] : mesh.volumes)
    if (!group.empty() && volume.name == group) return first_volume + tag;
  const std::int64_t tag = text::parse_integer(group).value_or(0);
  if (surfaces.contains(tag) && mesh.volumes.contains(tag))
    throw text::FileError(path, "both a physical surface and a physical volume have the tag " + std::to_string(tag) + "; name the group");
  if (surfaces.contains(tag)) return tag;
  if (tag > 0 && mesh.volumes.contains(tag)) return first_volume + tag;
  throw text::FileError(path, "no physical surface or volume with elements has the name or tag " + text::excerpt(group));
}

std::map<std::int64_t, double> permittivities_by_tag(const Mesh &mesh, std::span<const Dielectric> dielectrics, const std::string &path)
{
  const std::set<std::int64_t> surfaces(mesh.tags.begin(), mesh.tags.end());
  if (surfaces.contains(0))
    throw text::FileError(path, "some faces are in no physical group, so they may be conductors or not; with -dielectrics, give each "
                                "conductor and each dielectric a physical group in Gmsh, and leave Mesh.SaveAll off");
  std::map<std::int64_t, double> found;
  for (const Dielectric &dielectric : dielectrics)
    if (const std::int64_t tag = find_group(mesh, surfaces, dielectric.group, path); !found.emplace(tag, dielectric.permittivity).second)
      throw text::FileError(path, "-dielectrics names " + group_name(mesh, tag) + " twice");
  if (std::ranges::all_of(surfaces, [&](std::int64_t tag) { return found.contains(tag); }))
    throw text::FileError(path, "-dielectrics names every physical surface, which leaves no conductor");
  return found;
}

// Adds the boundaries of the dielectric volumes to the faces. Any other volume must be bounded by physical surfaces, which say what it is.
void add_volumes(Mesh &mesh, const std::map<std::int64_t, double> &permittivities, const std::string &path)
{
  if (mesh.volumes.empty()) return;
  const auto sorted = [](Triangle t) {
    std::ranges::sort(t.corners);
    return t.corners;
  };
  std::set<std::array<Point, 3>> in_surfaces;
  for (const Triangle &t : mesh.triangles) in_surfaces.insert(sorted(t));
  for (const auto &[number, volume] : mesh.volumes) {
    const std::int64_t tag = first_volume + number;
    if (!permittivities.contains(tag)) {
      if (volume.has_other_elements ||
          std::ranges::all_of(volume.boundary, [&](const Triangle &t) { return in_surfaces.contains(sorted(t)); }))
        continue;
      throw text::FileError(
          path, group_name(mesh, tag) +
                    " may be a conductor or not; give it a permittivity in -dielectrics, or give its boundary a Physical Surface in Gmsh");
    }
    if (volume.has_other_elements || volume.boundary.empty())
      throw text::FileError(path,
                            group_name(mesh, tag) +
                                " is not filled with tetrahedra; mesh it with gmsh -3, or give its CombinedBoundary a Physical Surface");
    std::ranges::copy(volume.boundary, std::back_inserter(mesh.triangles));
    mesh.tags.resize(mesh.triangles.size(), tag);
  }
}

// Each triangle once, with all its tags.
struct Faces {
  std::vector<Triangle> triangles;
  std::vector<std::vector<std::int64_t>> tags;

  explicit Faces(const Mesh &mesh)
  {
    std::vector<std::array<int, 3>> corners = SharedCorners(mesh.triangles).faces;
    for (auto &face : corners) std::ranges::sort(face);
    for (int last = -1; const int t : order_by(corners)) {
      if (!has_area(mesh.triangles[t])) continue;
      if (last < 0 || corners[t] != corners[last]) {
        triangles.push_back(mesh.triangles[t]);
        tags.emplace_back();
      }
      if (std::ranges::count(tags.back(), mesh.tags[t]) == 0) tags.back().push_back(mesh.tags[t]);
      last = t;
    }
  }
};

// The media are then the same all over a side of a patch: the triangles between the lines along which surfaces meet.
void refuse_crossings(const Faces &faces, std::span<const int> patch_of, const std::vector<bool> &bounds_a_body, const std::string &path)
{
  for_each_neighbor(faces.triangles, patch_of, [&](int a, int b) {
    const Triangle &first = faces.triangles[a], &second = faces.triangles[b];
    if (!bounds_a_body[a] && !bounds_a_body[b]) return;
    const bool share_a_corner = std::ranges::find_first_of(first.corners, second.corners) != first.corners.end();
    if (share_a_corner ? lie_face_to_face(first, second) : relative_gap(first, second) <= least_gap / 10)
      throw text::FileError(path, "near " + spell(first.centroid()) +
                                      ", a dielectric meets another surface with which it shares no nodes; join them in Gmsh with "
                                      "BooleanFragments or Coherence");
  });
}

// No field enters a conductor that holds nothing. With the least permittivity around it as its own, what leaks in counts least.
void fill_solids(const std::vector<Triangle> &triangles, const std::vector<bool> &is_conductor, Sets &sides, std::vector<double> &of_side)
{
  Sets parts(triangles.size());
  for_each_edge(triangles, [&](std::span<const EdgeUse> uses) {
    for (const EdgeUse &a : uses)
      for (const EdgeUse &b : uses)
        if (is_conductor[a.triangle] && is_conductor[b.triangle]) parts.join(a.triangle, b.triangle);
  });
  std::map<int, std::vector<int>> members;
  std::set<int> leaders;
  for (int t = 0; t < std::ssize(triangles); ++t) {
    if (is_conductor[t]) members[parts.first(t)].push_back(t);
    leaders.insert({sides.first(2 * t), sides.first(2 * t + 1)});
  }
  for (const auto &[first, own] : members) {
    const Enclosure solid(triangles, own);
    if (solid.opening()) continue;
    std::vector<int> inside;
    double least = HUGE_VAL;
    bool is_empty = true;
    for (const int side : leaders) {
      const bool is_own = parts.first(side / 2) == first;
      if (solid.holds(side)) {
        inside.push_back(side);
        is_empty = is_empty && is_own;
      } else if (is_own) least = std::min(least, of_side[side]);
    }
    for (const int side : is_empty ? inside : std::vector<int>{}) of_side[side] = least;
  }
}

} // namespace

void add_dielectrics(Mesh &mesh, std::span<const Dielectric> dielectrics, double surroundings, const std::string &path)
{
  const std::map<std::int64_t, double> permittivities = permittivities_by_tag(mesh, dielectrics, path);
  add_volumes(mesh, permittivities, path);
  const Faces faces(mesh);
  const int count = static_cast<int>(faces.triangles.size());
  std::map<std::int64_t, std::vector<int>> members;
  std::vector<bool> bounds_a_body(count), is_conductor(count);
  for (int t = 0; t < count; ++t)
    for (const std::int64_t tag : faces.tags[t]) {
      (permittivities.contains(tag) ? bounds_a_body : is_conductor)[t] = true;
      if (permittivities.contains(tag)) members[tag].push_back(t);
    }
  std::map<std::int64_t, Enclosure> bodies;
  for (const auto &[tag, own] : members)
    if (const auto corner = bodies.try_emplace(tag, faces.triangles, own).first->second.opening())
      throw text::FileError(path,
                            group_name(mesh, tag) + " is open at " + spell(*corner) +
                                ", but must enclose its dielectric; add the faces that it shares with conductors and other dielectrics");

  Sets sides(2 * faces.triangles.size());
  for_each_edge(faces.triangles, [&](std::span<const EdgeUse> uses) {
    if (uses.size() != 2 || is_conductor[uses[0].triangle] != is_conductor[uses[1].triangle]) return;
    const int turn = uses[0].rises == uses[1].rises ? 1 : 0;
    for (const int side : {0, 1}) sides.join(2 * uses[0].triangle + side, 2 * uses[1].triangle + (side ^ turn));
  });
  std::vector<int> patch_of(count);
  for (int t = 0; t < count; ++t) patch_of[t] = sides.first(2 * t) / 2;
  refuse_crossings(faces, patch_of, bounds_a_body, path);

  std::vector<double> of_side(2 * faces.triangles.size(), surroundings);
  for (int side = 0; side < 2 * count; ++side) {
    if (sides.first(side) != side) continue;
    std::vector<std::int64_t> around;
    for (const auto &[tag, body] : bodies)
      if (body.holds(side)) around.push_back(tag);
    std::ranges::sort(around, {}, [&](std::int64_t tag) { return bodies.at(tag).size(); });
    if (around.size() > 1 && bodies.at(around[0]).size() == bodies.at(around[1]).size())
      throw text::FileError(path, group_name(mesh, around[0]) + " and " + group_name(mesh, around[1]) + " both enclose the space beside " +
                                      spell(faces.triangles[side / 2].centroid()) + "; give each the boundary of its own volume only");
    if (!around.empty()) of_side[side] = permittivities.at(around[0]);
  }
  fill_solids(faces.triangles, is_conductor, sides, of_side);

  mesh.triangles.clear();
  mesh.tags.clear();
  for (int t = 0; t < count; ++t) {
    const Media media{of_side[sides.first(2 * t)], of_side[sides.first(2 * t + 1)]};
    const auto keep = [&](std::int64_t tag) {
      mesh.triangles.push_back(faces.triangles[t]);
      mesh.tags.push_back(tag);
      mesh.media.push_back(media);
    };
    for (const std::int64_t tag : faces.tags[t])
      if (!permittivities.contains(tag)) keep(tag);
    if (!is_conductor[t] && !media.is_uniform()) keep(interface_tag);
  }
}

} // namespace bem
