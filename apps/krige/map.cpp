#include "map.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <set>

#include "picture/axis.hpp"
#include "picture/color_scale.hpp"
#include "text_file.hpp"

namespace kriging {
namespace {

constexpr double longer_map_side = 480;
constexpr double least_map_side = 160;
constexpr double room_between_maps = 130;      // for a colour bar and the names of two axes, but not their numbers
constexpr std::size_t most_map_nodes = 4096;   // along a side; a finer grid is thinned
constexpr double share_covered_by_dots = 0.03; // so that dense data do not hide the map
constexpr double least_dot_opacity = 0.25;     // fainter dots cannot be told apart, and only tint the map
constexpr picture::Color masked{0.88, 0.88, 0.88};

// The grid's plane, with north up and true proportions as far as a thin region allows.
struct MapPlane {
  std::vector<std::size_t> coordinates; // across and up
  std::vector<picture::Axis> axes;
  std::array<std::size_t, 2> counts{};
  std::string fixed; // the values of the other coordinates, in words
  double width = longer_map_side;
  double height = longer_map_side;

  explicit MapPlane(const Results &results)
  {
    for (std::size_t k = 0; k < results.grid.size(); ++k) {
      const GridAxis &axis = results.grid[k];
      if (results.grid.size() > 2 && axis.count == 1) {
        fixed += results.coordinate_names[k] + " = " + results.coordinate_text(0, k) + ", ";
        continue;
      }
      const auto angle = k == 0 ? picture::Unit::longitude : picture::Unit::latitude;
      counts.at(axes.size()) = axis.count;
      coordinates.push_back(k);
      axes.push_back({results.coordinate_names[k] + (results.is_time[k] ? ", in days since 1970" : ""), axis.low, axis.high,
                      results.geographic && k < 2 ? angle : picture::Unit::plain});
    }
    if (results.geographic && coordinates[1] != 1) return; // degrees against another unit have no true proportions
    double across = axes[0].high - axes[0].low;
    const double up = axes[1].high - axes[1].low;
    if (results.geographic) across *= std::cos((axes[1].low + axes[1].high) / 2 * std::numbers::pi / 180);
    if (across > up) height = std::max(least_map_side, longer_map_side * up / across);
    if (up > across) width = std::max(least_map_side, longer_map_side * across / up);
  }

  // From 0 to 1 inside the map.
  [[nodiscard]] double fraction(std::size_t side, double coordinate) const
  {
    const picture::Axis &axis = axes[side];
    double offset = coordinate - axis.low;
    if (axis.unit == picture::Unit::longitude) offset -= 360 * std::floor(offset / 360);
    if (axis.high > axis.low) return offset / (axis.high - axis.low);
    return offset == 0 ? 0.5 : -1;
  }
};

// The data's positions.
struct MapDots {
  std::vector<picture::Place> places; // from the map's top left corner, thinned where they coincide
  std::size_t count = 0;
  double radius = 0;
  double opacity = 0;

  MapDots(const Results &results, const MapPlane &plane)
  {
    constexpr double grain = 0.5;
    std::set<std::pair<long, long>> taken;
    const std::size_t dim = results.coordinate_names.size();
    for (std::size_t first = 0; first < results.data_points.size(); first += dim) {
      const double x = plane.fraction(0, results.data_points[first + plane.coordinates[0]]);
      const double y = plane.fraction(1, results.data_points[first + plane.coordinates[1]]);
      if (std::min(x, y) < 0 || std::max(x, y) > 1) continue;
      ++count;
      const picture::Place place{x * plane.width, (1 - y) * plane.height};
      if (taken.emplace(std::lround(place.x / grain), std::lround(place.y / grain)).second) places.push_back(place);
    }
    const double area_of_each = share_covered_by_dots * plane.width * plane.height / static_cast<double>(places.size() + 1);
    radius = std::clamp(std::sqrt(area_of_each / std::numbers::pi / 2), 0.4, 1.8);
    opacity = std::min(0.7, area_of_each / (std::numbers::pi * radius * radius));
    if (opacity < least_dot_opacity) places.clear();
  }

  [[nodiscard]] std::string caption() const
  {
    if (count == 1) return "1 data point (dot)";
    if (count > 0 && places.empty()) return std::to_string(count) + " data points, too many to show";
    return std::to_string(count) + " data points (dots)";
  }

  // Black, or white where the map is dark.
  void draw(const picture::Canvas &canvas, const picture::Box &box, const picture::Raster &map) const
  {
    const auto pixel = [](double fraction, int pixels) { return static_cast<int>(std::lround(fraction * (pixels - 1))); };
    for (const picture::Place &place : places) {
      const double grey = map.is_dark(pixel(place.x / box.width, map.width), pixel(place.y / box.height, map.height)) ? 1 : 0;
      cairo_arc(canvas, box.left + place.x, box.top + place.y, radius, 0, 2 * std::numbers::pi);
      cairo_set_source_rgba(canvas, grey, grey, grey, opacity);
      cairo_fill(canvas);
    }
  }
};

struct MapPanel {
  std::string title;
  std::string label;
  picture::ColorScale scale;
  picture::Raster raster;
};

MapPanel make_panel(std::string title, std::string label, const picture::ColorScale &scale, const std::vector<double> &values,
                    const MapPlane &plane)
{
  const auto pixels = [&](std::size_t side) { return static_cast<int>(std::min(plane.counts[side], most_map_nodes)); };
  const auto node = [&](std::size_t side, int pixel) { return pixel * (plane.counts[side] - 1) / std::max(pixels(side) - 1, 1); };
  picture::Raster raster{pixels(0), pixels(1)};
  for (int y = 0; y < raster.height; ++y)
    for (int x = 0; x < raster.width; ++x) {
      const double value = values[node(1, y) * plane.counts[0] + node(0, x)];
      raster.set(x, raster.height - 1 - y, std::isnan(value) ? masked : scale(value));
    }
  return {std::move(title), std::move(label), scale, std::move(raster)};
}

// One wild value is a small share of the data, but spreads over much more of the map. So the map has a say only in its middle.
picture::ColorScale scale_of_means(const Results &results)
{
  picture::Range bulk = picture::bulk_range(results.mean, 0.15);
  if (!results.data_values.empty()) {
    const picture::Range data = picture::bulk_range(results.data_values);
    bulk = {std::min(bulk.low, data.low), std::max(bulk.high, data.high)};
  }
  const picture::Range all = picture::full_range(results.mean);
  const picture::Range drawn = results.simulation.empty() ? all : picture::full_range(results.simulation);
  return {picture::Palette::level, bulk, {std::min(all.low, drawn.low), std::max(all.high, drawn.high)}};
}

void draw_panel(const picture::Canvas &canvas, const picture::Box &box, const MapPanel &panel, const MapPlane &plane, const MapDots &dots)
{
  // A node is the middle of its pixel, so the outer pixels lie half outside.
  const auto overhang = [](double side, int pixels) { return pixels > 1 ? side / (pixels - 1) / 2 : 0; };
  const picture::Place out{overhang(box.width, panel.raster.width), overhang(box.height, panel.raster.height)};
  cairo_save(canvas);
  cairo_new_path(canvas);
  cairo_rectangle(canvas, box.left, box.top, box.width, box.height);
  cairo_clip(canvas);
  canvas.paint(panel.raster, {box.left - out.x, box.top - out.y, box.width + 2 * out.x, box.height + 2 * out.y});
  cairo_restore(canvas);
  dots.draw(canvas, box, panel.raster);

  canvas.outline(box);
  picture::draw_axis(canvas, plane.axes[0], {box.left, box.bottom()}, {box.right(), box.bottom()}, {0, 1});
  picture::draw_axis(canvas, plane.axes[1], {box.left, box.bottom()}, {box.left, box.top}, {-1, 0});
  panel.scale.draw_bar(canvas, {box.right() + 16, box.top}, box.height, panel.label);
  const double text_width = box.width + room_between_maps;
  const std::string note = plane.fixed + dots.caption();
  canvas.write({box.left, box.top - 22}, panel.title, {.size = 14, .anchor = {0, 1}, .max_width = text_width, .bold = true});
  canvas.write({box.left, box.top - 7}, note, {.size = 10, .anchor = {0, 1}, .max_width = text_width});
}

double room_for_numbers(const picture::Canvas &canvas, const picture::Axis &axis, double height)
{
  return picture::widest_label(canvas, picture::ticks_along(canvas, axis, {}, {0, height}));
}

} // namespace

void save_map(const std::string &path, const Results &results)
{
  const MapPlane plane(results);
  const MapDots dots(results, plane);
  std::vector<MapPanel> panels;
  const picture::ColorScale levels = scale_of_means(results);
  panels.push_back(make_panel("Predicted " + results.value_name, results.value_name, levels, results.on_grid(results.mean), plane));
  if (!results.deviation.empty()) {
    const picture::Range all = picture::full_range(results.deviation);
    panels.push_back(make_panel("Standard deviation", "standard deviation of " + results.value_name, {picture::Palette::amount, all, all},
                                results.on_grid(results.deviation), plane));
  }
  if (!results.simulation.empty())
    panels.push_back(make_panel("A conditional simulation", results.value_name, levels, results.on_grid(results.simulation), plane));

  const double nodes_per_point = std::max(panels[0].raster.width / plane.width, panels[0].raster.height / plane.height);
  picture::save(path, std::clamp(std::ceil(nodes_per_point), 2.0, 8.0), [&](const picture::Canvas &canvas) {
    picture::Box box{0, 0, plane.width, plane.height};
    for (const MapPanel &panel : panels) {
      draw_panel(canvas, box, panel, plane, dots);
      const picture::Range shown = panel.scale.shown();
      box.left += box.width + room_between_maps + room_for_numbers(canvas, {"", shown.low, shown.high}, box.height) +
                  room_for_numbers(canvas, plane.axes[1], box.height);
    }
  });
}

} // namespace kriging
