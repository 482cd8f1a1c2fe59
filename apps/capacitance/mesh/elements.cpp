#include "elements.hpp"

#include "topology.hpp"

#include <numbers>
#include <optional>
#include <stdexcept>

namespace bem {
namespace {

// Cuts along the sides of a panel run askew if it has an angle over 135 degrees.
bool is_blunt(const Panel &panel, int corner)
{
  const Panel p = panel.rotated(corner);
  return dot(unit(p[1] - p[0]), unit(p[p.sides() - 1] - p[0])) < -std::numbers::sqrt2 / 2;
}

// The quadrilateral that two triangles make, if it is flat and far from skewed. Each starts with the side that they share.
std::optional<Element> joined(const Element &a, const Element &b)
{
  constexpr double flatness = 3e-7; // of the length: the rounding of single precision
  const Panel &p = a.panel;
  const Point normal = unit(p.vector_area());
  const double height = dot(normal, b.panel[2] - p[0]);
  if (a.material != b.material || a.sharp[0] || std::abs(height) > flatness * p.side_length(0)) return std::nullopt;

  const bool opposed = b.panel[0] == p[1];
  if (!opposed && !a.material.media.is_uniform()) return std::nullopt;
  const Element both{{p[0], b.panel[2] - height * normal, p[1], p[2]},
                     a.material,
                     {b.sharp[opposed ? 1 : 2], b.sharp[opposed ? 2 : 1], a.sharp[1], a.sharp[2]}};
  for (int k = 0; k < 4; ++k) {
    const Panel &q = both.panel;
    if (is_blunt(q, k) || dot(cross(q[k + 1] - q[k], q[k + 2] - q[k + 1]), normal) <= 0) return std::nullopt;
  }
  return both;
}

// Joins the wanted triangles that share their longest side.
void join_halves(std::vector<Element> &triangles, const std::function<bool(std::size_t)> &is_wanted)
{
  const auto turned = [&](std::size_t t) { return triangles[t].rotated(triangles[t].panel.longest_side()); };
  std::map<std::pair<Point, Point>, std::size_t> by_longest_side;
  std::vector<bool> absorbed(triangles.size());
  for (std::size_t t = 0; t < triangles.size(); ++t) {
    if (triangles[t].panel.sides() == 4 || !is_wanted(t)) continue;
    const Element half = turned(t);
    const auto [other, is_first] = by_longest_side.try_emplace(std::minmax(half.panel[0], half.panel[1]), t);
    if (is_first) continue;
    if (const auto both = joined(turned(other->second), half)) {
      triangles[other->second] = *both;
      absorbed[t] = true;
      by_longest_side.erase(other);
    }
  }
  std::size_t kept = 0;
  for (std::size_t t = 0; t < triangles.size(); ++t)
    if (!absorbed[t]) triangles[kept++] = triangles[t];
  triangles.resize(kept);
}

// The two triangles on either side of the line from corner 2 to a point of side 0.
std::array<Element, 2> split_side(const Element &e, double fraction)
{
  const Panel &p = e.panel;
  const Point foot = between(p[0], p[1], fraction);
  return {Element{Triangle{{p[0], foot, p[2]}}, e.material, {e.sharp[0], false, e.sharp[2]}},
          Element{Triangle{{foot, p[1], p[2]}}, e.material, {e.sharp[0], e.sharp[1], false}}};
}

// Along their height, which leaves two needles.
void split_blunt_triangles(std::vector<Element> &elements, double longer_than)
{
  std::vector<Element> split;
  for (const Element &whole : elements) {
    const Element e = whole.rotated(whole.panel.longest_side());
    const Point side = e.panel[1] - e.panel[0];
    if (e.panel.sides() == 4 || norm(side) <= longer_than || !is_blunt(e.panel, 2)) split.push_back(whole);
    else std::ranges::copy(split_side(e, dot(e.panel[2] - e.panel[0], side) / dot(side, side)), std::back_inserter(split));
  }
  elements = std::move(split);
}

using Emit = std::function<void(const Element &)>;

void cut_in_four(const Element &e, int times, const Emit &emit)
{
  if (times == 0) return emit(e);
  const Panel &t = e.panel;
  const auto piece = [&](Point p, Point q, Point r, std::array<bool, 4> sharp) {
    cut_in_four({Triangle{{p, q, r}}, e.material, sharp}, times - 1, emit);
  };
  const std::array middles{midpoint(t[0], t[1]), midpoint(t[1], t[2]), midpoint(t[2], t[0])};
  for (int k = 0; k < 3; ++k) piece(t[k], middles[k], middles[(k + 2) % 3], {e.sharp[k], false, e.sharp[(k + 2) % 3]});
  piece(middles[0], middles[1], middles[2], {});
}

void emit_triangles(const Element &whole, const Emit &emit)
{
  if (whole.panel.sides() == 3) return emit(whole);
  const Element e = whole.rotated(whole.panel.shorter_diagonal());
  const Panel &p = e.panel;
  emit({Triangle{{p[0], p[1], p[2]}}, e.material, {e.sharp[0], e.sharp[1]}});
  emit({Triangle{{p[2], p[3], p[0]}}, e.material, {e.sharp[2], e.sharp[3]}});
}

Interval nth_part(double n, double parts)
{
  return {n / parts, (n + 1) / parts};
}

void halve_long_edges(const Element &whole, double max_edge, const Emit &emit)
{
  const Element e = whole.rotated(whole.panel.longest_side());
  if (e.panel.side_length(0) <= max_edge) return emit(whole);
  for (const Element &half : split_side(e, 0.5)) halve_long_edges(half, max_edge, emit);
}

// Halving a sliver only makes more slivers, so it is cut into rows, and each row into cells whose diagonals are short enough.
void cut_to_length(const Element &whole, double max_edge, const Emit &emit)
{
  const Element e = whole.rotated(whole.panel.shortest_side() + whole.panel.sides() - 1);
  const double length = std::max(e.panel.side_length(0), e.panel.side_length(2));
  if (e.panel.sides() == 3 && (length <= max_edge || !is_sliver(e.panel))) return halve_long_edges(whole, max_edge, emit);

  const double limit = (1 - 1e-9) * max_edge;
  const double width = std::max(e.panel.side_length(1), e.panel.side_length(3));
  const double cell_width = width / std::ceil(width * std::numbers::sqrt2 / limit);
  const double rows = std::ceil(length / std::sqrt(limit * limit - cell_width * cell_width));
  for (std::size_t i = 0; i < static_cast<std::size_t>(rows); ++i) {
    const Element row = e.piece(nth_part(i, rows), {});
    const double cells = std::ceil((1 - 1e-9) * std::max(row.panel.side_length(1), row.panel.side_length(3)) / cell_width);
    for (std::size_t j = 0; j < static_cast<std::size_t>(cells); ++j)
      emit_triangles(row.piece({}, nth_part(j, cells)), [&](const Element &t) { halve_long_edges(t, max_edge, emit); });
  }
}

// The ends of the pieces along one direction.
std::vector<double> cut_points(const Element &e, Cuts cuts, int direction)
{
  // At a rim the density falls as 1 / sqrt(x), for which Galerkin's error is least when a strip of about this share is cut off.
  constexpr double strip = 0.15;
  constexpr double least_length = 1e-9; // of the coordinates

  const auto asks = [&](int place) { return (cuts >> place & 1U) != 0; };
  const int first = direction == 0 ? 3 : 0;
  const int last = direction == 0 ? 1 : 2;
  if (norm(e.panel.axis(direction)) < least_length * (norm(e.panel[0]) + e.panel.radius())) return {0, 1};
  std::vector<double> points{0};
  if (asks(first) && e.sharp[first]) points.push_back(strip);
  if (asks(middle_of(direction)) || (asks(first) && !e.sharp[first]) || (asks(last) && !e.sharp[last])) points.push_back(0.5);
  if (asks(last) && e.sharp[last]) points.push_back(1 - strip);
  points.push_back(1);
  return points;
}

} // namespace

Element Element::rotated(int k) const
{
  Element turned{panel.rotated(k), material};
  for (int side = 0; side < panel.sides(); ++side) turned.sharp[side] = sharp[(side + k) % panel.sides()];
  return turned;
}

Element Element::piece(Interval u, Interval v) const
{
  return {panel.piece(u, v), material, {sharp[0] && v.low == 0, sharp[1] && u.high == 1, sharp[2] && v.high == 1, sharp[3] && u.low == 0}};
}

Element Element::framed() const
{
  if (panel.sides() == 4) return *this;
  const auto rank = [&](int k) { return panel.side_length(k) / (sharp[k] ? 2 : 1); };
  return rotated(std::ranges::min(std::array{0, 1, 2}, {}, rank) + 2);
}

std::vector<Element> make_elements(const Surface &surface)
{
  const double flat_enough = std::cos(20 * std::numbers::pi / 180); // a milder crease barely raises the density
  std::vector<Element> elements;
  for (std::size_t t = 0; t < surface.triangles.size(); ++t)
    elements.push_back(
        {surface.triangles[t], {surface.conductor_of[t], surface.media.empty() ? Media{} : surface.media[t]}, {true, true, true}});
  for_each_edge(surface.triangles, [&](std::span<const EdgeUse> uses) {
    if (uses.size() != 2 || surface.conductor_of[uses[0].triangle] != surface.conductor_of[uses[1].triangle]) return;
    const double cosine = dot(unit(elements[uses[0].triangle].panel.vector_area()), unit(elements[uses[1].triangle].panel.vector_area()));
    for (const EdgeUse &use : uses)
      elements[use.triangle].sharp[use.side] = (uses[0].rises == uses[1].rises ? -cosine : cosine) < flat_enough;
  });
  return elements;
}

double contrast_of(std::span<const Element> elements)
{
  double contrast = 1;
  for (const Element &e : elements) {
    const auto [low, high] = std::minmax(e.material.media.front, e.material.media.back);
    contrast = std::max(contrast, high / low);
  }
  return contrast;
}

std::vector<Panel> panels_of(std::span<const Element> elements)
{
  std::vector<Panel> panels(elements.size());
  std::ranges::transform(elements, panels.begin(), &Element::panel);
  return panels;
}

std::vector<int> conductors_of(std::span<const Element> elements)
{
  std::vector<int> conductors(elements.size());
  std::ranges::transform(elements, conductors.begin(), [](const Element &e) { return e.material.conductor; });
  return conductors;
}

void refine(std::vector<Element> &triangles, int times, double max_edge)
{
  const auto require_at_most_the_limit = [](double count) {
    if (count > max_triangles)
      throw std::length_error("the refined mesh would have more than " + std::to_string(max_triangles) +
                              " triangles; lower -refine or raise -max_edge");
  };
  // A first pass counts, so that too fine a mesh is refused before it takes any memory.
  const auto replace = [&](const std::function<void(const Element &, const Emit &)> &cut_up) {
    std::size_t count = 0;
    for (const Element &e : triangles) cut_up(e, [&](const Element &) { require_at_most_the_limit(++count); });
    std::vector<Element> pieces;
    pieces.reserve(count);
    const Emit keep = [&](const Element &piece) {
      if (has_area({{piece.panel[0], piece.panel[1], piece.panel[2]}})) pieces.push_back(piece); // not all of the thinnest sliver's do
    };
    for (const Element &e : triangles) cut_up(e, keep);
    triangles = std::move(pieces);
  };

  require_at_most_the_limit(std::pow(4.0, times) * triangles.size());
  if (times > 0) replace([&](const Element &e, const Emit &emit) { cut_in_four(e, times, emit); });
  if (std::isinf(max_edge)) return;

  const auto length = [&](const Element &e) { return e.panel.side_length(e.panel.longest_side()) / max_edge; };
  double fewest = 0;
  for (const Element &e : triangles) fewest += std::max(length(e) / 2, 2 * e.panel.area() / max_edge / max_edge);
  require_at_most_the_limit(fewest);
  join_halves(triangles, [&](std::size_t t) { return length(triangles[t]) > 1 && is_sliver(triangles[t].panel); });
  split_blunt_triangles(triangles, max_edge);
  replace([&](const Element &e, const Emit &emit) { cut_to_length(e, max_edge, emit); });
}

void restore_quadrilaterals(std::vector<Element> &triangles, std::span<const Origin> origins)
{
  join_halves(triangles, [&](std::size_t t) {
    return (t > 0 && origins[t] == origins[t - 1]) || (t + 1 < origins.size() && origins[t] == origins[t + 1]);
  });
}

void square_up(std::vector<Element> &elements)
{
  join_halves(elements, [&](std::size_t t) { return is_sliver(elements[t].panel) || std::ranges::count(elements[t].sharp, true) > 0; });
  split_blunt_triangles(elements, 0);
}

bool cut(std::vector<Element> &elements, std::span<const Cuts> cuts)
{
  std::vector<Element> pieces;
  for (std::size_t k = 0; k < elements.size(); ++k) {
    if (cuts[k] == 0) {
      pieces.push_back(elements[k]);
      continue;
    }
    const Element e = elements[k].framed();
    const std::vector<double> u = cut_points(e, cuts[k], 0);
    const std::vector<double> v = cut_points(e, cuts[k], 1);
    for (std::size_t i = 1; i < u.size(); ++i)
      for (std::size_t j = 1; j < v.size(); ++j) pieces.push_back(e.piece({u[i - 1], u[i]}, {v[j - 1], v[j]}));
  }
  std::swap(elements, pieces);
  return elements.size() > pieces.size();
}

} // namespace bem
