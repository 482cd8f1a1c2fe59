#include "contact.hpp"

#include "capacitance/integrals.hpp"

#include <span>

namespace bem {
namespace {

// A gap under this fraction of a triangle's height is lost in the error of the integrals.
constexpr double least_layer_gap = 1e-4;

struct Box {
  std::array<double, 3> low{HUGE_VAL, HUGE_VAL, HUGE_VAL}, high{-HUGE_VAL, -HUGE_VAL, -HUGE_VAL};

  void include(const Box &other)
  {
    for (int axis = 0; axis < 3; ++axis) {
      low[axis] = std::min(low[axis], other.low[axis]);
      high[axis] = std::max(high[axis], other.high[axis]);
    }
  }

  [[nodiscard]] bool meets(const Box &other) const
  {
    for (int axis = 0; axis < 3; ++axis)
      if (low[axis] > other.high[axis] || high[axis] < other.low[axis]) return false;
    return true;
  }
};

// A binary tree of bounding boxes, with one triangle in each leaf.
class BoxTree {
public:
  explicit BoxTree(const std::vector<Triangle> &triangles)
  {
    std::vector<Node> leaves(triangles.size());
    for (int t = 0; t < std::ssize(triangles); ++t) {
      const double pad = least_layer_gap * triangles[t].radius();
      for (const Point p : triangles[t].corners)
        leaves[t].box.include({{p.x - pad, p.y - pad, p.z - pad}, {p.x + pad, p.y + pad, p.z + pad}});
      leaves[t].triangle = t;
    }
    if (!leaves.empty()) add(leaves);
  }

  void visit_pairs(const std::function<void(int, int)> &visit) const
  {
    for (const Node &leaf : nodes_)
      for (std::size_t n = 0; leaf.triangle >= 0 && n < nodes_.size();) {
        const Node &node = nodes_[n];
        const bool meets = node.box.meets(leaf.box);
        if (meets && node.triangle > leaf.triangle) visit(leaf.triangle, node.triangle);
        n += meets ? 1 : node.subtree;
      }
  }

private:
  struct Node {
    Box box;
    int triangle = -1; // of a leaf
    int subtree = 1;   // nodes, which follow one another from this one on
  };

  void add(std::span<Node> leaves)
  {
    if (leaves.size() == 1) return nodes_.push_back(leaves[0]);
    Box box;
    for (const Node &leaf : leaves) box.include(leaf.box);
    nodes_.push_back({box, -1, 2 * static_cast<int>(leaves.size()) - 1});

    const int axis = std::ranges::max(std::array{0, 1, 2}, {}, [&](int a) { return box.high[a] - box.low[a]; });
    const std::size_t half = leaves.size() / 2;
    std::nth_element(leaves.begin(), leaves.begin() + half, leaves.end(), [axis](const Node &a, const Node &b) {
      return a.box.low[axis] + a.box.high[axis] < b.box.low[axis] + b.box.high[axis];
    });
    add(leaves.first(half));
    add(leaves.subspan(half));
  }

  std::vector<Node> nodes_;
};

bool an_edge_reaches(const Triangle &from, const Triangle &to, double gap)
{
  const ChargedTriangle target(to);
  for (int k = 0; k < 3; ++k) {
    const Point a = from[k], b = from[k + 1];
    const double above_a = dot(to.vector_area(), a - to[0]), above_b = dot(to.vector_area(), b - to[0]);
    if (target.distance(a) <= gap) return true;
    if ((above_a < 0) != (above_b < 0) && target.distance(a + above_a / (above_a - above_b) * (b - a)) <= gap) return true;
  }
  return false;
}

// Seven probes stand for a triangle: its centroid, and points just inside its corners and the middles of its edges.
constexpr unsigned all_probes = (1U << 7U) - 1;

// One bit for each probe of `t` that lies on `cover`.
unsigned covered_probes(const Triangle &t, const Triangle &cover)
{
  const Point c = t.centroid(), normal = unit(cover.vector_area());
  const double gap = least_layer_gap * t.area() / t.radius();
  if (std::ranges::any_of(t.corners, [&](Point p) { return std::abs(dot(normal, p - cover[0])) > gap; })) return 0;

  const ChargedTriangle target(cover);
  unsigned bits = 0;
  for (const Point p : {c, t[0], t[1], t[2], midpoint(t[0], t[1]), midpoint(t[1], t[2]), midpoint(t[2], t[0])})
    bits = 2 * bits + (target.distance(c + 0.97 * (p - c)) <= gap ? 1 : 0);
  return bits;
}

} // namespace

void for_each_close_pair(const std::vector<Triangle> &triangles, const std::function<void(int, int)> &visit)
{
  BoxTree(triangles).visit_pairs(visit);
}

bool touch(const Triangle &a, const Triangle &b)
{
  const double gap = least_gap * std::min(std::ranges::min(a.edge_lengths()), std::ranges::min(b.edge_lengths()));
  return an_edge_reaches(a, b, gap) || an_edge_reaches(b, a, gap);
}

std::vector<bool> find_covered(const Mesh &mesh)
{
  // Small triangles go first, since probes could miss a hole in what covers a large one.
  std::map<std::pair<double, int>, std::vector<std::pair<int, unsigned>>> covers_by_area;
  for_each_close_pair(mesh.triangles, [&](int a, int b) {
    for (const auto &[t, cover] : {std::pair(a, b), std::pair(b, a)})
      if (const unsigned bits = mesh.tags[t] == mesh.tags[cover] ? covered_probes(mesh.triangles[t], mesh.triangles[cover]) : 0)
        covers_by_area[{mesh.triangles[t].area(), t}].emplace_back(cover, bits);
  });

  std::vector<bool> covered(mesh.triangles.size());
  for (const auto &[area_and_triangle, covers] : covers_by_area) {
    unsigned probes = 0;
    for (const auto &[cover, bits] : covers) probes |= covered[cover] ? 0 : bits;
    covered[area_and_triangle.second] = probes == all_probes;
  }
  return covered;
}

} // namespace bem
