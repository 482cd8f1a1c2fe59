#include "polygon.hpp"

namespace bem {
namespace {

// Areas under this fraction of the polygon's squared size are rounding.
constexpr double rounding = 1e-14;

// Drops repeats, starts at the least corner, and goes on to its lesser neighbour. Tells whether that reversed the direction.
bool make_canonical(std::vector<Point> &ring)
{
  ring.erase(std::unique(ring.begin(), ring.end()), ring.end());
  if (ring.size() > 1 && ring.front() == ring.back()) ring.pop_back();
  std::rotate(ring.begin(), std::min_element(ring.begin(), ring.end()), ring.end());
  const bool reversed = ring.size() > 2 && ring.back() < ring[1];
  if (reversed) std::reverse(ring.begin() + 1, ring.end());
  return reversed;
}

// The part of a polygon that is not yet cut off. An ear is a corner whose triangle holds no other corner.
class Outline {
public:
  explicit Outline(std::vector<Point> ring) : ring_(std::move(ring)), quality_(ring_.size())
  {
    Point vector_area;
    for (std::size_t k = 0; k < size(); ++k) {
      vector_area = vector_area + Triangle{{ring_[0], ring_[k], ring_[next(k)]}}.vector_area();
      no_area_ = std::max(no_area_, rounding * dot(ring_[k] - ring_[0], ring_[k] - ring_[0]));
    }
    if (norm(vector_area) > no_area_) normal_ = unit(vector_area);
    for (std::size_t k = 0; k < size(); ++k) quality_[k] = ear_quality(k);
  }

  [[nodiscard]] std::size_t size() const { return ring_.size(); }

  // Moves the best-shaped ear to `triangles`, if there is one.
  bool clip_ear(std::vector<Triangle> &triangles)
  {
    const auto best = std::ranges::max_element(quality_) - quality_.begin();
    if (size() < 3 || quality_[best] <= 0) return false;
    triangles.push_back(triangle_at(best));
    ring_.erase(ring_.begin() + best);
    quality_.erase(quality_.begin() + best);
    const std::size_t after = best % size();
    for (const std::size_t k : {previous(after), after}) quality_[k] = ear_quality(k);
    return true;
  }

  // Whether nothing is left but lines, walked there and back.
  [[nodiscard]] bool is_used_up() const
  {
    std::vector<Point> path;
    for (std::size_t k = 0; k <= size(); ++k) {
      const Point p = ring_[k % size()];
      while (path.size() > 1 && Triangle{{path[path.size() - 2], path.back(), p}}.area() <= no_area_) path.pop_back();
      path.push_back(p);
    }
    return path.size() < 4;
  }

private:
  [[nodiscard]] std::size_t next(std::size_t k) const { return (k + 1) % size(); }
  [[nodiscard]] std::size_t previous(std::size_t k) const { return (k + size() - 1) % size(); }
  [[nodiscard]] Triangle triangle_at(std::size_t k) const { return {{ring_[previous(k)], ring_[k], ring_[next(k)]}}; }
  [[nodiscard]] double signed_area(Point a, Point b, Point c) const { return dot(normal_, Triangle{{a, b, c}}.vector_area()); }

  // Area over squared perimeter, or 0 if corner k is no ear.
  [[nodiscard]] double ear_quality(std::size_t k) const
  {
    const Triangle t = triangle_at(k);
    const double area = signed_area(t[0], t[1], t[2]);
    const auto blocks = [&](Point p) {
      for (int e = 0; e < 3; ++e)
        if (signed_area(t[e], t[e + 1], p) < -no_area_ || p == t[e]) return false;
      return true;
    };
    if (area <= no_area_ || std::ranges::any_of(ring_, blocks)) return 0;
    const auto [a, b, c] = t.edge_lengths();
    return area / ((a + b + c) * (a + b + c));
  }

  std::vector<Point> ring_;
  std::vector<double> quality_;
  Point normal_;
  double no_area_ = 0;
};

} // namespace

bool triangulate(std::span<const Point> corners, std::vector<Triangle> &triangles)
{
  if (corners.size() == 3) {
    triangles.push_back({{corners[0], corners[1], corners[2]}});
    return true;
  }
  std::vector<Point> ring(corners.begin(), corners.end());
  const bool reversed = make_canonical(ring);
  const std::size_t before = triangles.size();

  Outline outline(std::move(ring));
  while (outline.clip_ear(triangles))
    if (reversed) std::ranges::reverse(triangles.back().corners);
  if (triangles.size() == before) triangles.push_back({{corners[0], corners[0], corners[0]}});
  return outline.is_used_up();
}

} // namespace bem
