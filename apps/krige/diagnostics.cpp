#include "diagnostics.hpp"

#include <algorithm>
#include <cmath>
#include <numbers>
#include <ostream>

#include "output_file.hpp"
#include "picture/axis.hpp"
#include "text_file.hpp"

namespace kriging {
namespace {

constexpr picture::Color model_color{0.8, 0.3, 0.1}, data_color{0.2, 0.4, 0.65};
constexpr double plot_width = 380, plot_height = 280, room_between_plots = 90, headroom = 1.08;

struct Plot {
  picture::Box box;
  picture::Axis across, up;

  [[nodiscard]] picture::Place place(double x, double y) const
  {
    return {box.left + box.width * (x - across.low) / (across.high - across.low), box.bottom() - box.height * y / up.high};
  }

  void draw_frame(const picture::Canvas &canvas, const std::string &title, const std::string &note) const
  {
    canvas.outline(box);
    picture::draw_axis(canvas, across, {box.left, box.bottom()}, {box.right(), box.bottom()}, {0, 1});
    picture::draw_axis(canvas, up, {box.left, box.bottom()}, {box.left, box.top}, {-1, 0});
    canvas.write({box.left, box.top - 22}, title, {.size = 14, .anchor = {0, 1}, .max_width = box.width, .bold = true});
    canvas.write({box.left, box.top - 7}, note, {.size = 10, .anchor = {0, 1}, .max_width = box.width});
  }
};

void draw_variogram(const picture::Canvas &canvas, const Diagnostics &diagnostics)
{
  const auto &[reach, pairs, distances, empirical, expected] = diagnostics.variogram;
  const double highest = std::max(std::ranges::max(empirical), std::ranges::max(expected));
  const Plot plot{{0, 0, plot_width, plot_height}, {diagnostics.distance_name, 0, reach}, {"semivariance", 0, headroom * highest}};
  std::vector<picture::Place> line;
  for (std::size_t bin = 0; bin < pairs.size(); ++bin) {
    if (pairs[bin] == 0) continue;
    const picture::Place dot = plot.place(distances[bin], empirical[bin]);
    cairo_new_path(canvas);
    cairo_arc(canvas, dot.x, dot.y, 3, 0, 2 * std::numbers::pi);
    cairo_set_source_rgb(canvas, data_color[0], data_color[1], data_color[2]);
    cairo_fill(canvas);
    line.push_back(plot.place(distances[bin], expected[bin]));
  }
  for (std::size_t k = 1; k < line.size(); ++k) canvas.stroke({line[k - 1], line[k]}, model_color);
  plot.draw_frame(canvas, "Variogram of " + diagnostics.value_name, "the data (dots) and the model (line)");
}

void draw_residuals(const picture::Canvas &canvas, const std::string &title, const std::vector<double> &standardized)
{
  constexpr int bars = 25, segments = 100;
  constexpr double end = 5, width = 2 * end / bars;
  const auto normal = [](double z) { return std::exp(-z * z / 2) * std::numbers::inv_sqrtpi / std::numbers::sqrt2; };
  std::vector<double> densities(bars);
  for (const double z : standardized)
    densities[static_cast<std::size_t>(std::clamp((z + end) / width, 0.0, bars - 1.0))] +=
        1 / (width * static_cast<double>(standardized.size()));
  const Plot plot{{plot_width + room_between_plots, 0, plot_width, plot_height},
                  {"residual / standard deviation", -end, end},
                  {"density", 0, headroom * std::max(std::ranges::max(densities), normal(0))}};
  for (int bar = 0; bar < bars; ++bar) {
    const double left = bar * width - end, right = left + width, top = densities[bar];
    if (top > 0) canvas.fill({plot.place(left, 0), plot.place(right, 0), plot.place(right, top), plot.place(left, top)}, data_color);
  }
  for (int k = 0; k < segments; ++k) {
    const double from = end * (2.0 * k / segments - 1), to = from + 2 * end / segments;
    canvas.stroke({plot.place(from, normal(from)), plot.place(to, normal(to))}, model_color);
  }
  plot.draw_frame(canvas, title, "the outer bars hold all beyond; the line is the normal density");
}

void write_table(std::ostream &file, const Variogram &variogram)
{
  const double width = variogram.reach / static_cast<double>(variogram.pairs.size());
  file << "distance,semivariance,model,pairs,from,to\n";
  for (std::size_t bin = 0; bin < variogram.pairs.size(); ++bin) {
    if (variogram.pairs[bin] == 0) continue;
    for (const double number : {variogram.distances[bin], variogram.empirical[bin], variogram.expected[bin], variogram.pairs[bin],
                                width * static_cast<double>(bin)})
      file << text::format_real(number) << ',';
    file << text::format_real(width * static_cast<double>(bin + 1)) << '\n';
  }
}

} // namespace

bool is_variogram_name(const std::string &path)
{
  return text::extension(path) == ".csv" || picture::is_picture_name(path);
}

void write_diagnostics(const std::string &path, const Diagnostics &diagnostics)
{
  if (std::ranges::max(diagnostics.variogram.pairs) == 0) throw text::FileError(path, "no two points are near enough for a variogram");
  if (!picture::is_picture_name(path)) return text::write_file(path, [&](std::ostream &file) { write_table(file, diagnostics.variogram); });
  picture::save(path, 2, [&](const picture::Canvas &canvas) {
    draw_variogram(canvas, diagnostics);
    if (!diagnostics.standardized.empty()) draw_residuals(canvas, diagnostics.residuals_title, diagnostics.standardized);
  });
}

} // namespace kriging
