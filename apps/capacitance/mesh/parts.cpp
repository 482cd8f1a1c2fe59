#include "parts.hpp"

#include "capacitance/geometry/proximity.hpp"
#include "common/text_file.hpp"
#include "contact.hpp"

namespace bem {
namespace {

bool lie_in_a_plane(std::span<const Point> points)
{
  constexpr double flatness = 1e-4; // of the size, for files with few digits
  const Point origin = points[0];
  const Point along = std::ranges::max(points, {}, [&](Point p) { return norm(p - origin); }) - origin;
  const Point normal = cross(along, std::ranges::max(points, {}, [&](Point p) { return norm(cross(along, p - origin)); }) - origin);
  return std::ranges::all_of(points, [&](Point p) { return std::abs(dot(normal, p - origin)) <= flatness * norm(normal) * norm(along); });
}

std::vector<Point> corners_of(const Mesh &mesh, const Part &part)
{
  std::vector<Point> corners;
  for (const int t : part.triangles) std::ranges::copy(mesh.triangles[t].corners, std::back_inserter(corners));
  return corners;
}

// As those of a bowl or a tube are. A cut leaves a ragged one.
bool has_flat_rims(const Part &part, std::size_t fewest_corners)
{
  std::map<Point, int> number;
  for (const auto &edge : part.rim)
    for (const Point end : edge) number.try_emplace(end, static_cast<int>(number.size()));
  Sets loops(number.size());
  for (const auto &[from, to] : part.rim) loops.join(number[from], number[to]);
  std::map<int, std::vector<Point>> points_of;
  for (const auto &[point, k] : number) points_of[loops.first(k)].push_back(point);
  return std::ranges::all_of(points_of,
                             [&](const auto &loop) { return loop.second.size() >= fewest_corners && lie_in_a_plane(loop.second); });
}

// Whether it faces one way more than a hemisphere does.
bool is_sheet(const Mesh &mesh, const Part &part)
{
  Point facing;
  double area = 0;
  for (const int t : part.triangles) {
    facing = facing + mesh.triangles[t].vector_area();
    area += mesh.triangles[t].area();
  }
  return norm(facing) > area / 2;
}

// As an index that has lost its last digit makes.
bool ends_with_a_spike(const Mesh &mesh)
{
  const auto length = [](const Triangle &t) { return std::ranges::max(t.edge_lengths()); };
  return std::all_of(mesh.triangles.begin(), mesh.triangles.end() - 1,
                     [&](const Triangle &t) { return 1.1 * length(t) < length(mesh.triangles.back()); });
}

bool is_unfinished(const Mesh &mesh, std::span<const Part> parts)
{
  const Ending &ending = *mesh.ending;
  const Part &last = *std::ranges::max_element(parts, {}, [](const Part &part) { return part.triangles.back(); });
  if (ending.starts_a_body) return true;
  if (last.is_closed()) return false;
  const auto closed = std::ranges::count_if(parts, &Part::is_closed);
  if (ending.lacks_corners || ending.spare_vertices >= (closed > 0 ? 1 : 3)) return true;
  const bool is_flat = lie_in_a_plane(corners_of(mesh, last));
  constexpr std::size_t fewest_to_compare = 8; // a plate of fewer triangles may well end with its longest
  if (ending.is_within_a_line && (!is_flat || last.triangles.size() >= fewest_to_compare) && ends_with_a_spike(mesh)) return true;
  if (is_flat) return false;
  if (closed > 0) return !has_flat_rims(last, 5);                               // a rim with fewer corners is a lost face
  return parts.size() == 1 && !has_flat_rims(last, 4) && !is_sheet(mesh, last); // among open surfaces, one more is no sign
}

// Whether nearly all rays from x leave through the part, so that a crack or a grazed edge does not count.
bool encloses(const Mesh &mesh, const Part &part, Point x)
{
  constexpr int rays = 9;
  int escaped = 0;
  for (int r = 1; r <= rays && escaped < 2; ++r) {
    const double z = 2 * (r - 0.5) / rays - 0.99;
    const Point ray{std::sqrt(1 - z * z) * std::cos(2.4 * r), std::sqrt(1 - z * z) * std::sin(2.4 * r), z};
    int crossings = 0; // outward less inward
    for (const int k : part.triangles) {
      const Triangle &t = mesh.triangles[k];
      if (t.hit(x, ray)) crossings += dot(t.vector_area(), ray) > 0 ? 1 : -1;
    }
    escaped += (part.is_oriented ? crossings : crossings % 2) == 0 ? 1 : 0;
  }
  return escaped < 2;
}

struct Shell {
  std::array<Interval, 3> box;
  double volume = 0; // negative if the normals point inward

  Shell(const Mesh &mesh, const Part &part)
  {
    const std::vector<Point> corners = corners_of(mesh, part);
    for (int k = 0; const auto axis : {&Point::x, &Point::y, &Point::z}) {
      const auto [low, high] = std::ranges::minmax(corners, {}, axis);
      box[k++] = {low.*axis, high.*axis};
    }
    for (const int t : part.triangles) volume += dot(mesh.triangles[t].vector_area(), mesh.triangles[t][0] - corners[0]) / 3;
  }

  [[nodiscard]] bool surrounds(const Shell &other) const
  {
    return std::ranges::equal(box, other.box, [](Interval a, Interval b) { return a.low < b.low && a.high > b.high; });
  }
};

} // namespace

std::vector<Part> describe_parts(const std::vector<Triangle> &triangles, std::span<const int> first_of)
{
  std::vector<Part> parts;
  std::vector<int> part_of(triangles.size());
  for (int t = 0; t < std::ssize(triangles); ++t) {
    part_of[t] = first_of[t] == t ? static_cast<int>(parts.size()) : part_of[first_of[t]];
    if (first_of[t] == t) parts.emplace_back();
    parts[part_of[t]].triangles.push_back(t);
  }

  std::vector<std::array<bool, 3>> is_open(triangles.size());
  bool any_is_open = false;
  for_each_edge(triangles, [&](std::span<const EdgeUse> uses) {
    if (uses.size() == 1) any_is_open = is_open[uses[0].triangle][uses[0].side] = true;
    if (uses.size() == 2 && uses[0].rises == uses[1].rises) parts[part_of[uses[0].triangle]].is_oriented = false;
  });
  if (!any_is_open) return parts;

  for_each_neighbor(triangles, {}, [&](int a, int b) { // an edge may end on the middle of another
    for (const auto &[t, other] : {std::pair(a, b), std::pair(b, a)})
      for (int k = 0; k < 3; ++k) {
        if (!is_open[t][k]) continue;
        const Point middle = midpoint(triangles[t][k], triangles[t][k + 1]);
        const double height = triangles[t].area() / triangles[t].radius();
        is_open[t][k] = distance(Panel(middle), triangles[other]) > least_gap * height;
      }
  });
  for (std::size_t t = 0; t < triangles.size(); ++t)
    for (int k = 0; k < 3; ++k)
      if (is_open[t][k]) parts[part_of[t]].rim.push_back({triangles[t][k], triangles[t][k + 1]});
  return parts;
}

void refuse_doubtful_gaps(const Mesh &mesh, const std::string &path)
{
  constexpr double no_gap = 1e-11; // the rounding of double precision, with room for coordinates far from the origin
  const std::vector<int> first_of = connected_parts(mesh, no_gap);
  std::vector<bool> is_closed; // by first triangle, once it is needed
  for_each_neighbor(mesh.triangles, first_of, [&](int a, int b) {
    if (mesh.tags[a] != 0 || mesh.tags[b] != 0 || relative_gap(mesh.triangles[a], mesh.triangles[b]) > least_gap) return;
    if (is_closed.empty()) {
      is_closed.resize(first_of.size());
      for (const Part &part : describe_parts(mesh.triangles, first_of)) is_closed[part.triangles[0]] = part.is_closed();
    }
    if (is_closed[first_of[a]] || is_closed[first_of[b]] || lie_face_to_face(mesh.triangles[a], mesh.triangles[b]))
      throw text::FileError(path, "near " + spell(mesh.triangles[a].centroid()) + ", two bodies are " +
                                      spell(distance(mesh.triangles[a], mesh.triangles[b])) +
                                      " apart, which may be a gap or rounding; -conductors parts or -conductors solids joins them, and "
                                      "physical tags or smaller triangles keep them apart");
  });
}

void refuse_cut_file(const Mesh &mesh, std::span<const Part> parts, const std::string &path)
{
  if (mesh.ending && !mesh.ending->sign.empty())
    throw text::FileError(path, mesh.ending->line,
                          mesh.ending->sign + ", so the file seems to be cut short; if it is whole, give -open_surfaces");
  if (mesh.ending && is_unfinished(mesh, parts))
    throw text::FileError(path, mesh.ending->line,
                          "the file ends with a body that is open or has no faces, so it seems to be cut short; if that is meant, give "
                          "-open_surfaces");
}

std::vector<int> outer_walls(const Mesh &mesh, std::span<const Part> parts, Grouping grouping, const std::string &path)
{
  std::vector<int> outer(parts.size());
  std::iota(outer.begin(), outer.end(), 0);
  if (grouping == Grouping::parts || grouping == Grouping::one) return outer;

  std::vector<Shell> shells;
  std::vector<double> widths;
  for (const Part &part : parts) widths.push_back(-shells.emplace_back(mesh, part).box[0].length());
  const std::vector<int> order = order_by(widths); // from the outside in
  for (auto inner = order.begin(); inner != order.end(); ++inner) {
    const Part &part = parts[*inner];
    if (!part.is_closed() || mesh.tags[part.triangles[0]] != 0) continue;
    const Point x = mesh.triangles[part.triangles[0]].centroid();
    const auto around = std::find_if(std::make_reverse_iterator(inner), order.rend(),
                                     [&](int p) { return shells[p].surrounds(shells[*inner]) && encloses(mesh, parts[p], x); });
    if (around == order.rend() || outer[*around] != *around) continue; // it stands free, or in a cavity

    const bool faces_inward = shells[*inner].volume < 0;
    const bool are_oriented = part.is_oriented && parts[*around].is_oriented;
    if (grouping == Grouping::tags) {
      if (are_oriented && faces_inward == (shells[*around].volume < 0)) continue;
      if (!are_oriented || !faces_inward || !parts[*around].is_closed())
        throw text::FileError(path, "the closed surface through " + spell(x) +
                                        " lies inside another, and their normals do not tell whether it is the wall of a cavity "
                                        "(-conductors solids) or a conductor of its own (-conductors parts)");
    }
    outer[*inner] = *around;
  }
  return outer;
}

} // namespace bem
