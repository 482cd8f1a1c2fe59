#include "axis.hpp"

#include <algorithm>
#include <cmath>
#include <cstdio>

namespace picture {
namespace {

constexpr double tick_length = 4;
constexpr double label_gap = 3;
constexpr double label_height = 13;
constexpr double tick_distance = 32; // where the labels allow
constexpr int most_digits = 15;

int decade(double value)
{
  return static_cast<int>(std::floor(std::log10(value) + 1e-9));
}

double round_step(double least, Unit unit)
{
  if (unit != Unit::plain && least > 10)
    for (const double degrees : {15, 30, 60, 90, 180})
      if (degrees >= least) return degrees;
  const double power = std::pow(10.0, decade(least));
  for (const double factor : {1, 2, 5})
    if (factor * power >= least * (1 - 1e-9)) return factor * power;
  return 10 * power;
}

std::string fixed(double value, int decimals)
{
  std::array<char, 64> digits{};
  std::snprintf(digits.data(), digits.size(), "%.*f", std::clamp(decimals, 0, most_digits + 4), std::abs(value));
  return (value < 0 ? "−" : "") + std::string(digits.data());
}

std::string superscript(int exponent)
{
  constexpr std::array raised{"⁰", "¹", "²", "³", "⁴", "⁵", "⁶", "⁷", "⁸", "⁹"};
  std::string result;
  for (const char c : std::to_string(exponent)) result += c == '-' ? "⁻" : raised.at(c - '0');
  return result;
}

// With the digits that a multiple of `step` needs, on an axis whose numbers reach `size`.
std::string spell(double value, double step, double size, Unit unit)
{
  if (unit != Unit::plain) {
    const double degrees = unit == Unit::longitude ? std::remainder(value, 360) : value;
    const char *sides = unit == Unit::longitude ? "WE" : "SN";
    const bool has_side = std::abs(std::remainder(degrees, 180)) > step / 2;
    return fixed(std::abs(degrees), -decade(step)) + "°" + std::string(has_side ? 1 : 0, sides[degrees > 0 ? 1 : 0]);
  }
  if (value == 0) return "0";
  const int exponent = decade(size);
  if (exponent >= -3 && exponent <= 6) return fixed(value, -decade(step));
  return fixed(value / std::pow(10.0, exponent), exponent - decade(step)) + "×10" + superscript(exponent);
}

} // namespace

double widest_label(const Canvas &canvas, const std::vector<Tick> &ticks)
{
  double widest = 0;
  for (const Tick &tick : ticks) widest = std::max(widest, canvas.width_of(tick.label));
  return widest;
}

std::vector<Tick> round_ticks(const Axis &axis, int most)
{
  const double size = std::max(std::abs(axis.low), std::abs(axis.high));
  const double length = axis.high - axis.low;
  if (!(length > std::max(size * std::pow(10.0, 2 - most_digits), 1e-300))) {
    double step = size > 1e-300 ? std::pow(10.0, decade(size)) : 1;
    while (std::abs(std::remainder(axis.low, step)) > std::max(1e-7 * size, 1e-300)) step /= 10;
    return {{0.5, spell(size > 1e-300 ? axis.low : 0, step, size, axis.unit)}};
  }
  const double step = round_step(length / most, axis.unit);
  constexpr double rounding = 1e-9; // keeps a tick on the very end
  std::vector<Tick> ticks;
  for (auto k = std::llround(std::ceil(axis.low / step - rounding)); static_cast<double>(k) <= axis.high / step + rounding; ++k) {
    const double value = static_cast<double>(k) * step;
    ticks.push_back({(value - axis.low) / length, spell(value, step, size, axis.unit)});
  }
  return ticks;
}

std::vector<Tick> ticks_along(const Canvas &canvas, const Axis &axis, Place from, Place to)
{
  const Place way{std::abs(to.x - from.x), std::abs(to.y - from.y)};
  constexpr int fewest = 5; // any range has two ticks then
  for (int most = std::max(fewest, static_cast<int>(std::hypot(way.x, way.y) / tick_distance));; --most) {
    std::vector<Tick> ticks = round_ticks(axis, most);
    if (ticks.size() < 2 || most == 1) return ticks;
    const double apart = ticks[1].fraction - ticks[0].fraction;
    if (apart * way.y > label_height + label_gap || apart * way.x > widest_label(canvas, ticks) + label_height * 2) return ticks;
  }
}

std::vector<Place> draw_axis(const Canvas &canvas, const Axis &axis, Place from, Place to, Place outward, const std::vector<Place> &taken)
{
  const auto at = [&](double fraction, double out) {
    return Place{std::lerp(from.x, to.x, fraction) + out * outward.x, std::lerp(from.y, to.y, fraction) + out * outward.y};
  };
  const double longer = std::max(std::abs(outward.x), std::abs(outward.y));
  const Place anchor{0.5 - outward.x / longer / 2, 0.5 - outward.y / longer / 2}; // the side or corner that faces the axis
  const std::vector<Tick> ticks = ticks_along(canvas, axis, from, to);
  canvas.stroke({from, to});
  std::vector<Place> labelled;
  for (const Tick &tick : ticks) {
    const Place place = at(tick.fraction, 0);
    canvas.stroke({place, at(tick.fraction, tick_length)});
    if (std::ranges::any_of(taken, [&](Place other) { return std::hypot(other.x - place.x, other.y - place.y) < 2 * label_height; }))
      continue;
    labelled.push_back(place);
    canvas.write(at(tick.fraction, tick_length + label_gap), tick.label, {.anchor = anchor});
  }

  const double depth = std::abs(outward.x) * widest_label(canvas, ticks) + std::abs(outward.y) * label_height;
  const bool upright = std::abs(outward.y) > 1e-6;
  canvas.write(at(0.5, tick_length + depth + 3 * label_gap), axis.name,
               {.size = 12,
                .anchor = upright ? anchor : Place{0.5, anchor.x},
                .max_width = std::max(std::hypot(to.x - from.x, to.y - from.y), 150.0),
                .upright = upright});
  return labelled;
}

} // namespace picture
