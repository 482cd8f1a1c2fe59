// A picture in memory, with a colour scale and numbers, saved as PNG.
#pragma once

#include <array>
#include <cstdint>
#include <string>
#include <vector>

namespace picture {

using Color = std::array<std::uint8_t, 3>;

// From dark blue at 0 through green to yellow at 1, growing steadily lighter so that it also reads in grey.
Color color_scale(double fraction);

enum class Anchor { left, right };

// Pixels count from the top left corner. Whatever is drawn outside is dropped.
class Image {
public:
  static constexpr int text_height = 14;
  static constexpr int bar_width = 160; // with its numbers

  Image(int width, int height); // white

  void set(int x, int y, Color color);

  // Writes a number, with its left or right end at x and its top at y.
  void write_number(int x, int y, double value, int digits, Anchor anchor = Anchor::left);

  // Draws the colour scale upwards from `low` to `high`, with five numbers on its right.
  void draw_color_bar(int x, int y, int height, double low, double high);

  // Throws a text::FileError.
  void save_png(const std::string &path) const;

private:
  int width_, height_;
  std::vector<Color> pixels_;
};

// The number of digits that tells apart the numbers along a scale from `low` to `high`.
int digits_for(double low, double high);

} // namespace picture
