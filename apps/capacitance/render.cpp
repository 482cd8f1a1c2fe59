#include "render.hpp"

#include "common/picture/axis.hpp"
#include "common/picture/color_scale.hpp"

#include <numbers>

namespace bem {
namespace {

constexpr double frame_width = 520, frame_height = 420;
constexpr double pixels_per_point = 2;
constexpr double samples_per_point = 2 * pixels_per_point; // to smooth the outlines
constexpr double shortest_axis = 30;                       // on the page; a shorter one has no room for numbers
constexpr std::array axis_members{&Point::x, &Point::y, &Point::z};

// Takes space to the page, where x runs to the right, y down and z towards the viewer, and the surface's box fills the frame.
class View {
public:
  View(std::span<const Triangle> triangles, double azimuth, double elevation)
  {
    const double a = azimuth * std::numbers::pi / 180, e = elevation * std::numbers::pi / 180;
    towards = {std::cos(e) * std::cos(a), std::cos(e) * std::sin(a), std::sin(e)};
    right_ = {-std::sin(a), std::cos(a), 0};
    down_ = cross(right_, towards);
    low = high = triangles.front()[0];
    for (const Triangle &t : triangles)
      for (const Point &p : t.corners)
        for (const auto axis : axis_members) {
          low.*axis = std::min(low.*axis, p.*axis);
          high.*axis = std::max(high.*axis, p.*axis);
        }
    const auto extent = [&](Point way) { return dot(high - low, {std::abs(way.x), std::abs(way.y), std::abs(way.z)}); };
    scale_ = 1 / std::max(extent(right_) / frame_width, extent(down_) / frame_height);
    frame = {0, 0, std::max(1.0, scale_ * extent(right_)), std::max(1.0, scale_ * extent(down_))};
  }

  [[nodiscard]] Point project(Point p) const
  {
    const Point offset = scale_ * (p - midpoint(low, high));
    return {frame.middle().x + dot(offset, right_), frame.middle().y + dot(offset, down_), dot(offset, towards)};
  }

  [[nodiscard]] picture::Place place(Point p) const { return {project(p).x, project(p).y}; }

  Point low, high, towards;
  picture::Box frame;

private:
  Point right_, down_;
  double scale_;
};

// Shows the nearest triangle at each sample. Painting from back to front would mix up plates with a thin gap.
picture::Raster visible_surface(const View &view, std::span<const Triangle> triangles, std::span<const double> values,
                                const picture::ColorScale &scale)
{
  const Point light = unit(Point{-1, -2, 4});
  picture::Raster raster{static_cast<int>(samples_per_point * view.frame.width), static_cast<int>(samples_per_point * view.frame.height)};
  std::vector<double> nearest(raster.pixels.size(), -HUGE_VAL);
  for (std::size_t k = 0; k < triangles.size(); ++k) {
    Triangle t = triangles[k];
    for (Point &p : t.corners) p = samples_per_point * view.project(p) - Point{0.5, 0.5, 0};
    const double area = t.vector_area().z;
    if (area == 0) continue;
    picture::Color color = scale(values[k]);
    for (double &channel : color) channel *= 0.75 + 0.25 * std::abs(dot(light, unit(t.vector_area())));

    const auto [left, right] = std::minmax({t[0].x, t[1].x, t[2].x});
    const auto [top, bottom] = std::minmax({t[0].y, t[1].y, t[2].y});
    for (int y = std::max(0, static_cast<int>(top)); y <= bottom && y < raster.height; ++y)
      for (int x = std::max(0, static_cast<int>(left)); x <= right && x < raster.width; ++x) {
        const Point p{static_cast<double>(x), static_cast<double>(y), 0};
        std::array<double, 3> weights{};
        for (int c = 0; c < 3; ++c) weights[c] = Triangle{{p, t[c + 1], t[c + 2]}}.vector_area().z / area;
        const double depth = weights[0] * t[0].z + weights[1] * t[1].z + weights[2] * t[2].z;
        if (std::ranges::min(weights) < -1e-9 || depth <= nearest[y * raster.width + x]) continue;
        nearest[y * raster.width + x] = depth;
        raster.set(x, y, color);
      }
  }
  return raster;
}

// An edge of the box along one axis, and the direction on the page that leads away from the box.
struct BoxEdge {
  picture::Place from, to, outward;
};

// Of the four edges along an axis, the one on the box's outline that is lowest, or for an upright one leftmost.
BoxEdge outer_edge(const View &view, int axis)
{
  BoxEdge best;
  double farthest = -HUGE_VAL;
  for (const Point &second : {view.low, view.high})
    for (const Point &third : {view.low, view.high}) {
      Point start = view.low;
      start.*axis_members[(axis + 1) % 3] = second.*axis_members[(axis + 1) % 3];
      start.*axis_members[(axis + 2) % 3] = third.*axis_members[(axis + 2) % 3];
      Point end = start;
      end.*axis_members[axis] = view.high.*axis_members[axis];
      const picture::Place from = view.place(start), to = view.place(end);
      const double length = std::hypot(to.x - from.x, to.y - from.y);
      if (length < shortest_axis) return {};
      picture::Place outward{(from.y - to.y) / length, (to.x - from.x) / length};
      if (std::abs(outward.y) > 1e-6 ? outward.y < 0 : outward.x > 0) outward = {-outward.x, -outward.y};
      const double distance = from.x * outward.x + from.y * outward.y;
      if (distance > farthest) best = {from, to, outward};
      farthest = std::max(farthest, distance);
    }
  return best;
}

// Rules the box's two far sides that run along an axis, at its ticks and its ends.
void rule_far_sides(const picture::Canvas &canvas, const View &view, int axis, std::vector<picture::Tick> ticks)
{
  Point far, near;
  for (const auto member : axis_members) {
    far.*member = (view.towards.*member > 0 ? view.low : view.high).*member;
    near.*member = (view.towards.*member > 0 ? view.high : view.low).*member;
  }
  ticks.insert(ticks.end(), {{0, ""}, {1, ""}});
  for (const picture::Tick &tick : ticks) {
    Point start = far;
    start.*axis_members[axis] = std::lerp(view.low.*axis_members[axis], view.high.*axis_members[axis], tick.fraction);
    for (const int other : {(axis + 1) % 3, (axis + 2) % 3}) {
      Point end = start;
      end.*axis_members[other] = near.*axis_members[other];
      canvas.stroke({view.place(start), view.place(end)}, {0.85, 0.85, 0.85});
    }
  }
}

void draw_box(const picture::Canvas &canvas, const View &view, const std::string &length_unit)
{
  std::vector<picture::Place> labelled;
  for (int k = 0; k < 3; ++k) {
    const picture::Axis axis{"xyz"[k] + (length_unit.empty() ? "" : " (" + length_unit + ")"), view.low.*axis_members[k],
                             view.high.*axis_members[k]};
    const auto [from, to, outward] = outer_edge(view, k);
    const bool is_shown = outward.x != 0 || outward.y != 0;
    rule_far_sides(canvas, view, k, is_shown ? picture::ticks_along(canvas, axis, from, to) : std::vector<picture::Tick>{});
    if (is_shown) std::ranges::copy(picture::draw_axis(canvas, axis, from, to, outward, labelled), std::back_inserter(labelled));
  }
}

} // namespace

void save_picture(const std::string &path, std::span<const Triangle> triangles, std::span<const double> values, const Figure &figure)
{
  std::vector<double> areas;
  for (const Triangle &t : triangles) areas.push_back(t.area());
  const picture::Range bulk = picture::bulk_range(values, 0.02, areas); // a charge density is infinite at sharp edges
  const picture::ColorScale scale(bulk.low < 0 && bulk.high > 0 ? picture::Palette::sign : picture::Palette::level, bulk,
                                  picture::full_range(values));
  const View view(triangles, figure.azimuth, figure.elevation);
  const picture::Raster surface = visible_surface(view, triangles, values, scale);

  picture::save(path, pixels_per_point, [&](const picture::Canvas &canvas) {
    constexpr double bar_height = 280;
    const double top = std::min(0.0, view.frame.middle().y - bar_height / 2);
    draw_box(canvas, view, figure.length_unit);
    canvas.paint(surface, view.frame);
    scale.draw_bar(canvas, {view.frame.right() + 70, view.frame.middle().y - bar_height / 2}, bar_height, figure.label);
    canvas.write({0, top - 30}, figure.title, {.size = 14, .anchor = {0, 1}, .max_width = frame_width, .bold = true});
    canvas.write({0, top - 15}, figure.note, {.size = 10, .anchor = {0, 1}, .max_width = frame_width});
  });
}

} // namespace bem
