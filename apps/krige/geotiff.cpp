#include "geotiff.hpp"

#include <geotiffio.h>
#include <proj.h>
#include <xtiffio.h>

#include <array>
#include <cmath>
#include <memory>
#include <sstream>
#include <tiffio.hxx>

#include "text_file.hpp"

namespace kriging {
namespace {

void require_tiff(int status)
{
  if (status != 1) throw std::runtime_error("libtiff could not encode the grid");
}

// GDAL's tags, which every GIS reads, are unknown to older releases of libtiff.
void set_text_tag(TIFF *tiff, ttag_t tag, const std::string &content)
{
  static std::string name = "GDAL";
  const TIFFFieldInfo field{tag, TIFF_VARIABLE, TIFF_VARIABLE, TIFF_ASCII, FIELD_CUSTOM, 1, 0, name.data()};
  TIFFMergeFieldInfo(tiff, &field, 1);
  require_tiff(TIFFSetField(tiff, tag, content.c_str()));
}

void describe_bands(TIFF *tiff, const Results &results, const std::vector<vtk::Field> &fields)
{
  const auto bands = static_cast<int>(fields.size());
  require_tiff(TIFFSetField(tiff, TIFFTAG_IMAGEWIDTH, static_cast<std::uint32_t>(results.grid[0].count)));
  require_tiff(TIFFSetField(tiff, TIFFTAG_IMAGELENGTH, static_cast<std::uint32_t>(results.grid[1].count)));
  require_tiff(TIFFSetField(tiff, TIFFTAG_SAMPLESPERPIXEL, bands));
  require_tiff(TIFFSetField(tiff, TIFFTAG_BITSPERSAMPLE, 64));
  require_tiff(TIFFSetField(tiff, TIFFTAG_SAMPLEFORMAT, SAMPLEFORMAT_IEEEFP));
  require_tiff(TIFFSetField(tiff, TIFFTAG_PHOTOMETRIC, PHOTOMETRIC_MINISBLACK));
  require_tiff(TIFFSetField(tiff, TIFFTAG_PLANARCONFIG, PLANARCONFIG_CONTIG));
  require_tiff(TIFFSetField(tiff, TIFFTAG_ROWSPERSTRIP, TIFFDefaultStripSize(tiff, 0)));
  const std::vector<std::uint16_t> meanings(bands - 1, EXTRASAMPLE_UNSPECIFIED);
  if (bands > 1) require_tiff(TIFFSetField(tiff, TIFFTAG_EXTRASAMPLES, bands - 1, meanings.data()));
  std::string names;
  for (int band = 0; band < bands; ++band)
    names += R"(<Item name="DESCRIPTION" sample=")" + std::to_string(band) + R"(" role="description">)" + fields[band].name + "</Item>";
  set_text_tag(tiff, TIFFTAG_GDAL_METADATA, "<GDALMetadata>" + names + "</GDALMetadata>");
  set_text_tag(tiff, TIFFTAG_GDAL_NODATA, "nan");
}

void describe_place(TIFF *tiff, const Results &results)
{
  const GridAxis &east = results.grid[0], &north = results.grid[1];
  const double turns = results.geographic ? std::floor((east.low + 180) / 360) : 0; // a GIS has its longitudes from -180 on
  const std::array<double, 3> pixel{east.spacing, north.spacing, 0};
  const std::array<double, 6> corner{0, 0, 0, east.low - 360 * turns - pixel[0] / 2, north.high + pixel[1] / 2, 0};
  require_tiff(TIFFSetField(tiff, TIFFTAG_GEOPIXELSCALE, 3, pixel.data()));
  require_tiff(TIFFSetField(tiff, TIFFTAG_GEOTIEPOINTS, 6, corner.data()));
  if (!results.geographic && results.epsg == 0) return;

  const std::unique_ptr<GTIF, decltype(&GTIFFree)> keys(GTIFNew(tiff), GTIFFree);
  require_tiff(keys ? 1 : 0);
  require_tiff(GTIFKeySet(keys.get(), GTModelTypeGeoKey, TYPE_SHORT, 1, results.geographic ? ModelTypeGeographic : ModelTypeProjected));
  require_tiff(GTIFKeySet(keys.get(), GTRasterTypeGeoKey, TYPE_SHORT, 1, RasterPixelIsArea));
  require_tiff(GTIFKeySet(keys.get(), results.geographic ? GeographicTypeGeoKey : ProjectedCSTypeGeoKey, TYPE_SHORT, 1,
                          results.epsg == 0 ? wgs84 : results.epsg));
  require_tiff(GTIFWriteKeys(keys.get()));
}

} // namespace

int epsg_code(const std::string &name, bool geographic)
{
  const std::string digits = text::lower_case(name).starts_with("epsg:") ? name.substr(5) : name;
  const std::int64_t code = text::parse_integer(digits).value_or(0);
  const std::unique_ptr<PJ_CONTEXT, decltype(&proj_context_destroy)> context(proj_context_create(), proj_context_destroy);
  proj_log_level(context.get(), PJ_LOG_NONE);
  const std::unique_ptr<PJ, decltype(&proj_destroy)> system(
      proj_create_from_database(context.get(), "EPSG", digits.c_str(), PJ_CATEGORY_CRS, 0, nullptr), proj_destroy);
  if (!system || code < 1 || code >= KvUserDefined)
    throw std::runtime_error("-crs needs a known coordinate system, such as EPSG:32633, not " + text::excerpt(name));
  if (proj_get_type(system.get()) != (geographic ? PJ_TYPE_GEOGRAPHIC_2D_CRS : PJ_TYPE_PROJECTED_CRS))
    throw std::runtime_error("-crs needs a system of longitude and latitude under -geographic, and a projected one otherwise, not " +
                             text::excerpt(proj_get_name(system.get())));
  return static_cast<int>(code);
}

void write_geotiff(std::ostream &file, const Results &results, const std::vector<vtk::Field> &fields)
{
  XTIFFInitialize();
  std::ostringstream bytes; // in which libtiff can seek
  std::unique_ptr<TIFF, decltype(&TIFFClose)> tiff(TIFFStreamOpen("grid", static_cast<std::ostream *>(&bytes)), TIFFClose);
  require_tiff(tiff ? 1 : 0);
  describe_bands(tiff.get(), results, fields);
  describe_place(tiff.get(), results);
  const std::size_t width = results.grid[0].count, height = results.grid[1].count;
  std::vector<double> line;
  for (std::uint32_t row = 0; row < height; ++row) {
    line.clear();
    for (std::size_t node = (height - 1 - row) * width; node < (height - row) * width; ++node)
      for (const vtk::Field &field : fields) line.push_back(field.values[node]);
    require_tiff(TIFFWriteScanline(tiff.get(), line.data(), row, 0));
  }
  require_tiff(TIFFFlush(tiff.get()));
  tiff.reset();
  file << bytes.view();
}

} // namespace kriging
