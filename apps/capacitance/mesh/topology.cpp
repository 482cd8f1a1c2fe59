#include "topology.hpp"

namespace bem {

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

void for_each_edge(const std::vector<Triangle> &triangles, const std::function<void(std::span<const EdgeUse>)> &visit)
{
  const SharedCorners shared(triangles);
  std::vector<std::pair<int, int>> ends;
  for (const auto &face : shared.faces)
    for (int k = 0; k < 3; ++k) ends.emplace_back(std::minmax(face[k], face[(k + 1) % 3]));
  const std::vector<int> order = order_by(ends);
  std::vector<EdgeUse> uses;
  for (std::size_t k = 0; k < order.size(); ++k) {
    const int e = order[k];
    uses.push_back({e / 3, e % 3, shared.faces[e / 3][e % 3] == ends[e].first});
    if (k + 1 < order.size() && ends[order[k + 1]] == ends[e]) continue;
    visit(uses);
    uses.clear();
  }
}

} // namespace bem
