#include "color_scale.hpp"

#include <algorithm>
#include <cmath>

#include "axis.hpp"

namespace picture {
namespace {

constexpr double bar_width = 14;

using Stops = std::array<Color, 7>; // evenly spaced, from 0 to 255
constexpr std::array<Stops, 3> palettes{{
    {{{28, 16, 78}, {42, 62, 138}, {34, 110, 158}, {38, 154, 148}, {92, 194, 112}, {182, 220, 88}, {255, 240, 140}}},
    {{{255, 250, 228}, {253, 216, 150}, {247, 168, 104}, {226, 114, 92}, {180, 68, 104}, {118, 40, 108}, {54, 22, 82}}},
    {{{24, 60, 140}, {62, 124, 196}, {156, 194, 228}, {240, 238, 234}, {242, 178, 146}, {212, 98, 76}, {148, 22, 40}}},
}};

} // namespace

Range full_range(std::span<const double> values)
{
  const auto [low, high] = std::ranges::minmax(values);
  return {low, high};
}

Range bulk_range(std::span<const double> values, double share, std::span<const double> weights)
{
  std::vector<std::pair<double, double>> sorted;
  double total = 0;
  for (std::size_t k = 0; k < values.size(); ++k) total += sorted.emplace_back(values[k], weights.empty() ? 1 : weights[k]).second;
  std::ranges::sort(sorted);
  // An item that is a small part of the whole goes even if it straddles the cut, so that one of a few dozen is an outlier too.
  const auto past_the_tail = [&](auto item) {
    for (double tail = 0; tail < share * total && item->second <= total / 10; ++item) tail += item->second;
    return item->first;
  };
  return {past_the_tail(sorted.begin()), past_the_tail(sorted.rbegin())};
}

ColorScale::ColorScale(Palette palette, Range bulk, Range all) : palette_(palette), all_(all), shown_(all)
{
  const double spare = (bulk.high - bulk.low) / 4;
  if (spare > 0 && bulk.low < all.high && bulk.high > all.low)
    shown_ = {std::max(all.low, bulk.low - spare), std::min(all.high, bulk.high + spare)};
}

Color ColorScale::operator()(double value) const
{
  value = std::clamp(value, shown_.low, shown_.high);
  double fraction = 0.5;
  if (shown_.high > shown_.low)
    fraction = palette_ == Palette::sign ? 0.5 + value / std::max(-shown_.low, shown_.high) / 2
                                         : (value - shown_.low) / (shown_.high - shown_.low);
  const Stops &stops = palettes.at(static_cast<std::size_t>(palette_));
  const double place = (fraction > 0 ? fraction : 0) * (stops.size() - 1);
  const std::size_t below = std::min(static_cast<std::size_t>(place), stops.size() - 2);
  Color color{};
  for (std::size_t k = 0; k < color.size(); ++k) color[k] = std::lerp(stops[below][k], stops[below + 1][k], place - below) / 255;
  return color;
}

void ColorScale::draw_bar(const Canvas &canvas, Place top_left, double height, const std::string &label) const
{
  const double upper_point = all_.high > shown_.high ? bar_width : 0;
  const double lower_point = all_.low < shown_.low ? bar_width : 0;
  const Box bar{top_left.x, top_left.y + upper_point, bar_width, height - upper_point - lower_point};
  Raster shades{1, 256};
  for (int row = 0; row < shades.height; ++row)
    shades.set(0, row, (*this)(std::lerp(shown_.high, shown_.low, (row + 0.5) / shades.height)));
  canvas.paint(shades, bar);

  const auto draw_end = [&](double y, double point, double value) {
    const std::initializer_list<Place> corners{{bar.left, y}, {bar.middle().x, y + point}, {bar.right(), y}};
    canvas.fill(corners, (*this)(value));
    canvas.stroke(corners);
  };
  draw_end(bar.top, -upper_point, shown_.high);
  draw_end(bar.bottom(), lower_point, shown_.low);
  canvas.stroke({{bar.left, bar.top}, {bar.left, bar.bottom()}});
  draw_axis(canvas, {label, shown_.low, shown_.high}, {bar.right(), bar.bottom()}, {bar.right(), bar.top}, {1, 0});
}

} // namespace picture
