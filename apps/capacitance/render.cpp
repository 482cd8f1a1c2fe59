#include "render.hpp"

#include <numbers>

namespace bem {
namespace {

constexpr int width = 800, height = 600, margin = 20;
constexpr int samples = 2; // along each side of a pixel, to smooth the outlines

std::pair<double, double> color_range(std::span<const Triangle> triangles, std::span<const double> values)
{
  std::vector<std::pair<double, double>> area_by_value;
  double total = 0;
  for (std::size_t t = 0; t < triangles.size(); ++t) total += area_by_value.emplace_back(values[t], triangles[t].area()).second;
  std::ranges::sort(area_by_value);
  const auto past_a_hundredth = [&](auto item) {
    for (double area = item->second; area < total / 100; area += item->second) ++item;
    return item->first;
  };
  return {past_a_hundredth(area_by_value.begin()), past_a_hundredth(area_by_value.rbegin())};
}

// In units of samples, with x to the right, y down and z towards the viewer, filling the frame.
std::vector<Triangle> project(std::span<const Triangle> triangles, double azimuth, double elevation)
{
  const double a = azimuth * std::numbers::pi / 180, e = elevation * std::numbers::pi / 180;
  const Point towards{std::cos(e) * std::cos(a), std::cos(e) * std::sin(a), std::sin(e)}, right{-std::sin(a), std::cos(a), 0};
  const Point down = cross(right, towards);

  std::vector<Triangle> projected(triangles.begin(), triangles.end());
  Point low{HUGE_VAL, HUGE_VAL, 0}, high = -1 * low;
  for (Triangle &t : projected)
    for (Point &p : t.corners) {
      p = {dot(p, right), dot(p, down), dot(p, towards)};
      low = {std::min(low.x, p.x), std::min(low.y, p.y), 0};
      high = {std::max(high.x, p.x), std::max(high.y, p.y), 0};
    }
  const double scale = samples / std::max((high.x - low.x) / (width - 2 * margin), (high.y - low.y) / (height - 2 * margin));
  const Point middle{samples * width / 2.0, samples * height / 2.0, 0};
  for (Triangle &t : projected)
    for (Point &p : t.corners) p = middle + scale * (p - midpoint(low, high));
  return projected;
}

// Keeps the colour of the nearest triangle at each sample.
class Canvas {
public:
  void draw(const Triangle &t, picture::Color color)
  {
    const double area = t.vector_area().z;
    if (area == 0) return;
    const auto [left, right] = std::minmax({t[0].x, t[1].x, t[2].x});
    const auto [top, bottom] = std::minmax({t[0].y, t[1].y, t[2].y});
    for (int y = std::max(0, static_cast<int>(top)); y <= bottom && y < samples * height; ++y)
      for (int x = std::max(0, static_cast<int>(left)); x <= right && x < samples * width; ++x) {
        const Point p{static_cast<double>(x), static_cast<double>(y), 0};
        std::array<double, 3> weights{};
        for (int k = 0; k < 3; ++k) weights[k] = Triangle{{p, t[k + 1], t[k + 2]}}.vector_area().z / area;
        const double depth = weights[0] * t[0].z + weights[1] * t[1].z + weights[2] * t[2].z;
        Sample &sample = samples_[y * samples * width + x];
        if (std::ranges::min(weights) >= -1e-9 && depth > sample.depth) sample = {depth, color};
      }
  }

  [[nodiscard]] picture::Color pixel(int x, int y) const
  {
    picture::Color mean{};
    for (int channel = 0; channel < 3; ++channel) {
      int sum = 0;
      for (int k = 0; k < samples * samples; ++k)
        sum += samples_[(y * samples + k / samples) * samples * width + x * samples + k % samples].color[channel];
      mean[channel] = static_cast<std::uint8_t>(sum / (samples * samples));
    }
    return mean;
  }

private:
  struct Sample {
    double depth = -HUGE_VAL;
    picture::Color color{255, 255, 255};
  };
  std::vector<Sample> samples_ = std::vector<Sample>(samples * samples * width * height);
};

} // namespace

picture::Image render(std::span<const Triangle> triangles, std::span<const double> values, double azimuth, double elevation)
{
  const auto [low, high] = color_range(triangles, values);
  const Point light = unit(Point{-1, -2, 4});
  const std::vector<Triangle> projected = project(triangles, azimuth, elevation);
  Canvas canvas;
  for (std::size_t t = 0; t < projected.size(); ++t) {
    if (projected[t].area() == 0) continue;
    picture::Color color = picture::color_scale(high > low ? std::clamp((values[t] - low) / (high - low), 0.0, 1.0) : 0.5);
    const double shade = 0.7 + 0.3 * std::abs(dot(light, unit(projected[t].vector_area())));
    for (std::uint8_t &channel : color) channel = static_cast<std::uint8_t>(shade * channel);
    canvas.draw(projected[t], color);
  }

  picture::Image image(width + picture::Image::bar_width, height);
  for (int y = 0; y < height; ++y)
    for (int x = 0; x < width; ++x) image.set(x, y, canvas.pixel(x, y));
  image.draw_color_bar(width, 5 * margin, height - 10 * margin, low, high);
  return image;
}

} // namespace bem
