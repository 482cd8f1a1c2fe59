#include "tiff_image.hpp"

#include <xtiffio.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdarg>
#include <cstdio>
#include <cstring>
#include <utility>

#include "common/text_file.hpp"

namespace kriging {
namespace {

constexpr std::uint64_t most_block_bytes = std::uint64_t{1} << 31U; // of a decoded strip or tile

std::array<char, 256> last_tiff_error{};

void keep_tiff_error(const char * /*module*/, const char *format, va_list arguments)
{
  std::vsnprintf(last_tiff_error.data(), last_tiff_error.size(), format, arguments);
}

// Gives the number at a place in a decoded row.
using SampleReader = double (*)(const unsigned char *row, std::size_t place, unsigned bits);

template <class Number>
double whole_bytes(const unsigned char *row, std::size_t place, unsigned /*bits*/)
{
  Number number{};
  std::memcpy(&number, row + place * sizeof number, sizeof number);
  return static_cast<double>(number);
}

double packed_bits(const unsigned char *row, std::size_t place, unsigned bits)
{
  unsigned number = 0;
  for (std::size_t bit = place * bits; bit < (place + 1) * bits; ++bit) number = 2 * number + (row[bit / 8] >> (7 - bit % 8) & 1U);
  return number;
}

SampleReader reader_of(int format, unsigned bits)
{
  if (format == SAMPLEFORMAT_IEEEFP) return bits == 32 ? whole_bytes<float> : bits == 64 ? whole_bytes<double> : nullptr;
  if (format != SAMPLEFORMAT_INT && format != SAMPLEFORMAT_UINT) return nullptr;
  const bool is_signed = format == SAMPLEFORMAT_INT;
  switch (bits) {
  case 8: return is_signed ? whole_bytes<std::int8_t> : whole_bytes<std::uint8_t>;
  case 16: return is_signed ? whole_bytes<std::int16_t> : whole_bytes<std::uint16_t>;
  case 32: return is_signed ? whole_bytes<std::int32_t> : whole_bytes<std::uint32_t>;
  case 64: return is_signed ? whole_bytes<std::int64_t> : whole_bytes<std::uint64_t>;
  default: return !is_signed && bits < 16 ? packed_bits : nullptr;
  }
}

} // namespace

TiffImage::TiffImage(std::string path) : path_(std::move(path))
{
  TIFFSetWarningHandler(nullptr);
  TIFFSetErrorHandler(keep_tiff_error);
  tiff_.reset(XTIFFOpen(path_.c_str(), "r"));
  if (!tiff_) fail("it cannot be read as a GeoTIFF");
  const auto colors = field<std::uint16_t>(TIFFTAG_PHOTOMETRIC);
  if (colors == PHOTOMETRIC_RGB || colors == PHOTOMETRIC_YCBCR)
    throw text::FileError(path_, "it is a colour picture; export the layer's values, in one band");
}

void TiffImage::fail(const std::string &what) const
{
  std::string cause = std::exchange(last_tiff_error, {}).data();
  if (cause.starts_with(path_ + ": ")) cause.erase(0, path_.size() + 2);
  throw text::FileError(path_, cause.empty() ? what : what + " (" + cause + ")");
}

// libtiff gives a tag that it does not know together with its length.
std::string TiffImage::text_of(ttag_t tag) const
{
  const TIFFField *kind = TIFFFindField(handle(), tag, TIFF_ASCII);
  const char *content = nullptr;
  std::uint32_t count = 0;
  if (kind == nullptr) return {};
  if (TIFFFieldPassCount(kind) == 0) return TIFFGetField(handle(), tag, &content) == 1 && content != nullptr ? content : "";
  if (TIFFGetField(handle(), tag, &count, &content) != 1 || content == nullptr) return {};
  return {content, strnlen(content, count)};
}

bool TiffImage::is_single_precision() const
{
  return field<std::uint16_t>(TIFFTAG_SAMPLEFORMAT) == SAMPLEFORMAT_IEEEFP && field<std::uint16_t>(TIFFTAG_BITSPERSAMPLE) == 32;
}

std::vector<double> TiffImage::band_at(std::uint16_t band, const std::vector<Pixel> &pixels, double absent) const
{
  TIFF *tiff = handle();
  const unsigned bits = field<std::uint16_t>(TIFFTAG_BITSPERSAMPLE);
  const SampleReader read = reader_of(field<std::uint16_t>(TIFFTAG_SAMPLEFORMAT), bits);
  if (read == nullptr) throw text::FileError(path_, "its pixels must be integers, or real numbers of 32 or 64 bits");
  const bool is_tiled = TIFFIsTiled(tiff) != 0, is_interleaved = field<std::uint16_t>(TIFFTAG_PLANARCONFIG) == PLANARCONFIG_CONTIG;
  const std::size_t stride = is_interleaved ? field<std::uint16_t>(TIFFTAG_SAMPLESPERPIXEL) : 1;
  const std::uint32_t columns = is_tiled ? field<std::uint32_t>(TIFFTAG_TILEWIDTH) : width();
  const auto rows = field<std::uint32_t>(is_tiled ? TIFFTAG_TILELENGTH : TIFFTAG_ROWSPERSTRIP);
  const std::uint64_t row_bytes = is_tiled ? TIFFTileRowSize64(tiff) : TIFFScanlineSize64(tiff);
  const std::uint64_t block_bytes = is_tiled ? TIFFTileSize64(tiff) : TIFFStripSize64(tiff);
  if (block_bytes == 0 || block_bytes > most_block_bytes) fail("a strip or tile must hold from 1 byte to 2 GiB; save it in tiles");

  std::vector<std::pair<std::uint32_t, std::size_t>> by_block;
  by_block.reserve(pixels.size());
  for (const auto &[column, row] : pixels)
    by_block.emplace_back(is_tiled ? TIFFComputeTile(tiff, column, row, 0, band) : TIFFComputeStrip(tiff, row, band), by_block.size());
  std::sort(by_block.begin(), by_block.end());

  std::vector<unsigned char> bytes(block_bytes);
  std::vector<double> values(pixels.size(), absent);
  tmsize_t decoded = 0;
  for (std::size_t k = 0; k < by_block.size(); ++k) {
    const auto [block, i] = by_block[k];
    if (k == 0 || block != by_block[k - 1].first) {
      int is_damaged = 0;
      decoded = 0;
      if (TIFFGetStrileByteCountWithErr(tiff, block, &is_damaged) > 0)
        decoded = (is_tiled ? TIFFReadEncodedTile : TIFFReadEncodedStrip)(tiff, block, bytes.data(), static_cast<tmsize_t>(bytes.size()));
      if (decoded < 0 || is_damaged != 0) fail("its pixels cannot be decoded");
    }
    if (decoded > 0)
      values[i] = read(&bytes[pixels[i].row % rows * row_bytes], pixels[i].column % columns * stride + (is_interleaved ? band : 0), bits);
  }
  return values;
}

std::vector<double> TiffImage::values_at(const std::vector<Pixel> &pixels, double absent)
{
  std::vector<double> values = band_at(0, pixels, absent);
  const auto hide_by = [&](std::uint16_t band) {
    const std::vector<double> opacities = band_at(band, pixels, 0);
    for (std::size_t i = 0; i < values.size(); ++i)
      if (opacities[i] == 0) values[i] = NAN;
  };
  std::uint16_t extras = 0;
  const std::uint16_t *meanings = nullptr;
  TIFFGetFieldDefaulted(handle(), TIFFTAG_EXTRASAMPLES, &extras, &meanings);
  if (extras > 0 && meanings[extras - 1] != EXTRASAMPLE_UNSPECIFIED) hide_by(field<std::uint16_t>(TIFFTAG_SAMPLESPERPIXEL) - 1);
  const std::pair size(width(), height());
  while (TIFFLastDirectory(handle()) == 0) {
    if (TIFFReadDirectory(handle()) != 1) fail("a part after its first image cannot be read");
    if (field<std::uint32_t>(TIFFTAG_SUBFILETYPE) == FILETYPE_MASK && size == std::pair(width(), height())) hide_by(0);
  }
  if (TIFFSetDirectory(handle(), 0) != 1) fail("it cannot be read as a GeoTIFF");
  return values;
}

} // namespace kriging
