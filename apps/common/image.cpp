#include "image.hpp"

#include <png.h>

#include <algorithm>
#include <cmath>
#include <cstdio>
#include <ostream>
#include <string_view>

#include "output_file.hpp"
#include "text_file.hpp"

namespace picture {
namespace {

// Each glyph is seven rows of five bits, and is drawn at twice that size.
constexpr std::string_view letters = "0123456789.-+e";
constexpr std::array<std::array<std::uint8_t, 7>, letters.size()> glyphs{{
    {14, 17, 17, 17, 17, 17, 14},
    {4, 12, 4, 4, 4, 4, 14},
    {14, 17, 1, 2, 4, 8, 31},
    {30, 1, 1, 14, 1, 1, 30},
    {2, 6, 10, 18, 31, 2, 2},
    {31, 16, 30, 1, 1, 17, 14},
    {14, 16, 16, 30, 17, 17, 14},
    {31, 1, 2, 2, 4, 4, 4},
    {14, 17, 17, 14, 17, 17, 14},
    {14, 17, 17, 15, 1, 1, 14},
    {0, 0, 0, 0, 0, 0, 4},
    {0, 0, 0, 14, 0, 0, 0},
    {0, 4, 4, 31, 4, 4, 0},
    {0, 0, 14, 17, 31, 16, 14},
}};
constexpr int glyph_advance = 12;
constexpr Color ink{40, 40, 40};

} // namespace

Color color_scale(double fraction)
{
  static constexpr std::array<Color, 6> stops{
      {{25, 15, 75}, {40, 70, 145}, {30, 130, 160}, {55, 180, 130}, {165, 215, 80}, {255, 240, 140}}};
  const double place = (fraction > 0 ? std::min(fraction, 1.0) : 0) * (stops.size() - 1);
  const std::size_t below = std::min(static_cast<std::size_t>(place), stops.size() - 2);
  Color color{};
  for (std::size_t k = 0; k < color.size(); ++k)
    color[k] = static_cast<std::uint8_t>(std::lround(stops[below][k] + (place - below) * (stops[below + 1][k] - stops[below][k])));
  return color;
}

int digits_for(double low, double high)
{
  if (!(high > low)) return 6;
  const double size = std::max(std::abs(low), std::abs(high));
  const double needed = std::max(3 + std::log10(size / (high - low)), size < 1e7 ? std::log10(size) : 0);
  return std::clamp(static_cast<int>(needed) + 1, 3, 8);
}

Image::Image(int width, int height)
    : width_(width), height_(height), pixels_(static_cast<std::size_t>(width) * height, Color{255, 255, 255})
{
}

void Image::set(int x, int y, Color color)
{
  if (x >= 0 && x < width_ && y >= 0 && y < height_) pixels_[static_cast<std::size_t>(y) * width_ + x] = color;
}

void Image::write_number(int x, int y, double value, int digits, Anchor anchor)
{
  std::array<char, 32> buffer{};
  std::snprintf(buffer.data(), buffer.size(), "%.*g", digits, value);
  const std::string_view number = buffer.data();
  if (anchor == Anchor::right) x -= static_cast<int>(number.size()) * glyph_advance;
  for (const char letter : number) {
    if (const std::size_t glyph = letters.find(letter); glyph != std::string_view::npos)
      for (int row = 0; row < text_height; ++row)
        for (int column = 0; column < 10; ++column)
          if ((glyphs[glyph][row / 2] & (16 >> (column / 2))) != 0) set(x + column, y + row, ink);
    x += glyph_advance;
  }
}

void Image::draw_color_bar(int x, int y, int height, double low, double high)
{
  constexpr int thickness = 20;
  constexpr int intervals = 4;
  for (int row = 0; row < height; ++row)
    for (int column = 0; column < thickness; ++column) set(x + column, y + row, color_scale(1 - (row + 0.5) / height));
  for (int k = 0; k <= intervals; ++k) {
    const int row = (height - 1) * k / intervals;
    for (int column = thickness; column < thickness + 4; ++column) set(x + column, y + row, ink);
    write_number(x + thickness + 6, y + row - text_height / 2, std::lerp(high, low, static_cast<double>(k) / intervals),
                 digits_for(low, high));
  }
}

void Image::save_png(const std::string &path) const
{
  png_image header{};
  header.version = PNG_IMAGE_VERSION;
  header.width = width_;
  header.height = height_;
  header.format = PNG_FORMAT_RGB;
  png_alloc_size_t size = PNG_IMAGE_PNG_SIZE_MAX(header);
  std::string bytes(size, '\0');
  if (png_image_write_to_memory(&header, bytes.data(), &size, 0, pixels_.data(), 0, nullptr) == 0)
    throw text::FileError(path, std::string("cannot encode the picture: ") + header.message);
  bytes.resize(size);
  text::write_file(path, [&](std::ostream &file) { file << bytes; });
}

} // namespace picture
