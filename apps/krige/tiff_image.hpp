// The pixels and tags of a TIFF file, through libtiff. Not collective; throws a text::FileError.
#pragma once

#include <tiffio.h>

#include <cstdint>
#include <memory>
#include <string>
#include <vector>

namespace kriging {

struct Pixel {
  std::uint32_t column = 0;
  std::uint32_t row = 0;
};

class TiffImage {
public:
  explicit TiffImage(std::string path);

  [[nodiscard]] TIFF *handle() const { return tiff_.get(); }
  [[nodiscard]] std::uint32_t width() const { return field<std::uint32_t>(TIFFTAG_IMAGEWIDTH); }
  [[nodiscard]] std::uint32_t height() const { return field<std::uint32_t>(TIFFTAG_IMAGELENGTH); }
  [[nodiscard]] std::string text_of(ttag_t tag) const; // empty if it is absent
  [[nodiscard]] bool is_single_precision() const;

  // Of the first band, with NaN where an alpha band or an inner mask hides it. Only the strips or tiles that hold them are decoded.
  // Those that a sparse file leaves out have the value `absent`.
  std::vector<double> values_at(const std::vector<Pixel> &pixels, double absent);

private:
  template <class Number>
  [[nodiscard]] Number field(ttag_t tag) const
  {
    Number value = 0;
    TIFFGetFieldDefaulted(handle(), tag, &value);
    return value;
  }

  [[noreturn]] void fail(const std::string &what) const;
  [[nodiscard]] std::vector<double> band_at(std::uint16_t band, const std::vector<Pixel> &pixels, double absent) const;

  std::string path_;
  std::unique_ptr<TIFF, decltype(&TIFFClose)> tiff_{nullptr, TIFFClose};
};

} // namespace kriging
