#include "canvas.hpp"

#include <cairo-pdf.h>
#include <pango/pangocairo.h>

#include <cfenv>
#include <cmath>
#include <memory>
#include <numbers>
#include <ostream>

#include "output_file.hpp"
#include "text_file.hpp"

namespace picture {
namespace {

constexpr double page_margin = 12;
constexpr double line_width = 0.75;

using Surface = std::unique_ptr<cairo_surface_t, decltype(&cairo_surface_destroy)>;
using Context = std::unique_ptr<cairo_t, decltype(&cairo_destroy)>;
using Layout = std::unique_ptr<PangoLayout, decltype(&g_object_unref)>;

// Suspends -fp_trap, which the drawing libraries would set off.
class UntrappedArithmetic {
public:
  UntrappedArithmetic() { std::feholdexcept(&saved_); }
  UntrappedArithmetic(const UntrappedArithmetic &) = delete;
  ~UntrappedArithmetic() { std::fesetenv(&saved_); }

private:
  std::fenv_t saved_{};
};

Layout lay_out(cairo_t *cairo, const std::string &words, const TextStyle &style)
{
  Layout layout(pango_cairo_create_layout(cairo), g_object_unref);
  pango_context_set_round_glyph_positions(pango_layout_get_context(layout.get()), FALSE);
  PangoFontDescription *font = pango_font_description_from_string(style.bold ? "Sans Bold" : "Sans");
  pango_font_description_set_absolute_size(font, style.size * PANGO_SCALE);
  pango_layout_set_font_description(layout.get(), font);
  pango_font_description_free(font);

  char *valid = g_utf8_make_valid(words.data(), static_cast<gssize>(words.size()));
  pango_layout_set_text(layout.get(), g_strdelimit(valid, "\t\r\n", ' '), -1);
  g_free(valid);
  pango_layout_set_width(layout.get(), pango_units_from_double(style.max_width));
  pango_layout_set_ellipsize(layout.get(), PANGO_ELLIPSIZE_MIDDLE);
  return layout;
}

Box extent_of(const Layout &layout)
{
  PangoRectangle box{};
  pango_layout_get_extents(layout.get(), nullptr, &box);
  return {pango_units_to_double(box.x), pango_units_to_double(box.y), pango_units_to_double(box.width), pango_units_to_double(box.height)};
}

void trace(cairo_t *cairo, std::initializer_list<Place> corners, const Color &color)
{
  cairo_new_path(cairo);
  for (const Place corner : corners) cairo_line_to(cairo, corner.x, corner.y);
  cairo_set_source_rgb(cairo, color[0], color[1], color[2]);
}

cairo_status_t append(void *bytes, const unsigned char *more, unsigned int count)
{
  static_cast<std::string *>(bytes)->append(reinterpret_cast<const char *>(more), count);
  return CAIRO_STATUS_SUCCESS;
}

// Draws on the surface, on which the picture's box begins at the origin.
cairo_status_t draw_on(const Surface &surface, const Box &page, double scale, const std::function<void(const Canvas &)> &draw)
{
  const Context context(cairo_create(surface.get()), cairo_destroy);
  cairo_font_options_t *options = cairo_font_options_create();
  cairo_font_options_set_antialias(options, CAIRO_ANTIALIAS_GRAY);
  cairo_font_options_set_hint_style(options, CAIRO_HINT_STYLE_NONE);
  cairo_font_options_set_hint_metrics(options, CAIRO_HINT_METRICS_OFF); // the same layout at every scale
  cairo_set_font_options(context.get(), options);
  cairo_font_options_destroy(options);

  cairo_scale(context.get(), scale, scale);
  cairo_translate(context.get(), -page.left, -page.top);
  cairo_set_line_width(context.get(), line_width);
  const Canvas canvas(context.get());
  canvas.fill({{page.left, page.top}, {page.right(), page.top}, {page.right(), page.bottom()}, {page.left, page.bottom()}}, {1, 1, 1});
  draw(canvas);
  return cairo_status(context.get());
}

Box page_around(const std::function<void(const Canvas &)> &draw)
{
  const Surface record(cairo_recording_surface_create(CAIRO_CONTENT_COLOR_ALPHA, nullptr), cairo_surface_destroy);
  draw_on(record, {}, 1, draw);
  Box inked;
  cairo_recording_surface_ink_extents(record.get(), &inked.left, &inked.top, &inked.width, &inked.height);
  return {inked.left - page_margin, inked.top - page_margin, inked.width + 2 * page_margin, inked.height + 2 * page_margin};
}

} // namespace

void Raster::set(int x, int y, const Color &color)
{
  std::uint32_t pixel = 0xff; // opaque
  for (const double channel : color) pixel = pixel << 8U | static_cast<std::uint32_t>(std::lround(255 * channel));
  pixels[static_cast<std::size_t>(y) * width + x] = pixel;
}

bool Raster::is_dark(int x, int y) const
{
  const auto channel = [&](unsigned shift) { return pixels[static_cast<std::size_t>(y) * width + x] >> shift & 0xffU; };
  return 0.3 * channel(16) + 0.6 * channel(8) + 0.1 * channel(0) < 100;
}

void Canvas::write(Place place, const std::string &words, const TextStyle &style) const
{
  cairo_save(cairo_);
  cairo_translate(cairo_, place.x, place.y);
  if (!style.upright) cairo_rotate(cairo_, -std::numbers::pi / 2);
  const Layout layout = lay_out(cairo_, words, style);
  const Box box = extent_of(layout);
  trace(cairo_, {{-box.left - style.anchor.x * box.width, -box.top - style.anchor.y * box.height}}, ink);
  pango_cairo_show_layout(cairo_, layout.get());
  cairo_restore(cairo_);
}

double Canvas::width_of(const std::string &words) const
{
  return extent_of(lay_out(cairo_, words, {})).width;
}

void Canvas::stroke(std::initializer_list<Place> corners, const Color &color) const
{
  trace(cairo_, corners, color);
  cairo_stroke(cairo_);
}

void Canvas::fill(std::initializer_list<Place> corners, const Color &color) const
{
  trace(cairo_, corners, color);
  cairo_fill(cairo_);
}

void Canvas::outline(const Box &box) const
{
  trace(cairo_, {}, ink);
  cairo_rectangle(cairo_, box.left, box.top, box.width, box.height);
  cairo_stroke(cairo_);
}

void Canvas::paint(const Raster &raster, const Box &box) const
{
  const Surface image(cairo_image_surface_create(CAIRO_FORMAT_ARGB32, raster.width, raster.height), cairo_surface_destroy);
  auto *pixels = reinterpret_cast<std::uint32_t *>(cairo_image_surface_get_data(image.get()));
  if (pixels == nullptr) throw std::bad_alloc();
  std::copy(raster.pixels.begin(), raster.pixels.end(), pixels);
  cairo_surface_mark_dirty(image.get());

  cairo_save(cairo_);
  cairo_new_path(cairo_);
  cairo_rectangle(cairo_, box.left, box.top, box.width, box.height);
  cairo_translate(cairo_, box.left, box.top);
  cairo_scale(cairo_, box.width / raster.width, box.height / raster.height);
  cairo_set_source_surface(cairo_, image.get(), 0, 0);
  // Enlarged pixels stay sharp, since blends of their colours are not on the colour scale.
  Place pixel{1, 1};
  cairo_user_to_device_distance(cairo_, &pixel.x, &pixel.y);
  cairo_pattern_set_filter(cairo_get_source(cairo_), std::max(pixel.x, pixel.y) >= 1 ? CAIRO_FILTER_NEAREST : CAIRO_FILTER_GOOD);
  cairo_pattern_set_extend(cairo_get_source(cairo_), CAIRO_EXTEND_PAD);
  cairo_fill(cairo_);
  cairo_restore(cairo_);
}

bool is_picture_name(const std::string &path)
{
  return text::extension(path) == ".png" || text::extension(path) == ".pdf";
}

void save(const std::string &path, double pixels_per_point, const std::function<void(const Canvas &)> &draw)
{
  const UntrappedArithmetic untrapped;
  const auto check = [&](cairo_status_t status) {
    if (status != CAIRO_STATUS_SUCCESS)
      throw text::FileError(path, std::string("cannot draw the picture: ") + cairo_status_to_string(status));
  };
  const Box page = page_around(draw);
  std::string bytes;
  if (text::extension(path) == ".pdf") {
    const Surface surface(cairo_pdf_surface_create_for_stream(append, &bytes, page.width, page.height), cairo_surface_destroy);
    check(draw_on(surface, page, 1, draw));
    cairo_surface_finish(surface.get());
    check(cairo_surface_status(surface.get()));
  } else {
    const auto pixels = [&](double points) { return static_cast<int>(points * pixels_per_point); };
    const Surface surface(cairo_image_surface_create(CAIRO_FORMAT_RGB24, pixels(page.width), pixels(page.height)), cairo_surface_destroy);
    check(draw_on(surface, page, pixels_per_point, draw));
    check(cairo_surface_write_to_png_stream(surface.get(), append, &bytes));
  }
  text::write_file(path, [&](std::ostream &file) { file << bytes; });
}

} // namespace picture
