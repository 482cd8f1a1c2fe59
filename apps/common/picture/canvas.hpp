// A page to draw on with Cairo and Pango. Lengths are in points, with x to the right and y down. Not collective.
#pragma once

#include <cairo.h>

#include <array>
#include <cstdint>
#include <functional>
#include <initializer_list>
#include <string>
#include <vector>

namespace picture {

using Color = std::array<double, 3>; // red, green and blue, from 0 to 1

inline constexpr Color ink{0.13, 0.13, 0.13};

struct Place {
  double x = 0;
  double y = 0;
};

struct Box {
  double left = 0;
  double top = 0;
  double width = 0;
  double height = 0;

  [[nodiscard]] double right() const { return left + width; }
  [[nodiscard]] double bottom() const { return top + height; }
  [[nodiscard]] Place middle() const { return {left + width / 2, top + height / 2}; }
};

// Pixels row after row from the top, transparent until they are set.
struct Raster {
  int width;
  int height;
  std::vector<std::uint32_t> pixels = std::vector<std::uint32_t>(static_cast<std::size_t>(width) * height);

  void set(int x, int y, const Color &color);
  [[nodiscard]] bool is_dark(int x, int y) const;
};

struct TextStyle {
  double size = 11;
  Place anchor{0.5, 0.5}; // the point of the text's box that is put on the place: (0, 0) is its top left, and (1, 1) its bottom right
  double max_width = 1e4; // longer text loses its middle
  bool upright = true;    // or else it reads upwards
  bool bold = false;
};

class Canvas {
public:
  explicit Canvas(cairo_t *cairo) : cairo_(cairo) {}

  operator cairo_t *() const { return cairo_; }

  // Any UTF-8 is shown as it is, with no markup.
  void write(Place place, const std::string &words, const TextStyle &style = {}) const;
  [[nodiscard]] double width_of(const std::string &words) const;

  void stroke(std::initializer_list<Place> corners, const Color &color = ink) const;
  void fill(std::initializer_list<Place> corners, const Color &color) const;
  void outline(const Box &box) const;

  // Stretches the raster over the box.
  void paint(const Raster &raster, const Box &box) const;

private:
  cairo_t *cairo_;
};

// Whether the name ends in .png or .pdf.
bool is_picture_name(const std::string &path);

// Saves what `draw` draws, with a margin around it, in the format of the name's ending. Throws a text::FileError.
void save(const std::string &path, double pixels_per_point, const std::function<void(const Canvas &)> &draw);

} // namespace picture
