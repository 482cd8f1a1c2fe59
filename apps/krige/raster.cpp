#include "raster.hpp"

#include <geo_normalize.h>
#include <geotiffio.h>
#include <proj.h>

#include <algorithm>
#include <cmath>
#include <filesystem>
#include <memory>
#include <span>

#include "common/text_file.hpp"
#include "gp/marks.hpp"
#include "tiff_image.hpp"

namespace kriging {
namespace {

// What follows the `opening` in GDAL's XML, up to the next tag; or nothing.
std::string text_after(const std::string &xml, const std::string &opening)
{
  const std::size_t found = xml.find(opening), start = xml.find('>', found);
  if (start == std::string::npos) return {};
  return std::string(text::trim(std::string_view(xml).substr(start + 1, xml.find('<', start) - start - 1)));
}

// What GIS programs note in a file beside a raster, and what overrides its own tags.
struct Notes {
  std::string whole, first_band;

  explicit Notes(const std::string &path)
  {
    if (std::filesystem::exists(path + ".aux.xml")) whole = text::read_file(path + ".aux.xml");
    if (const std::size_t start = whole.find(R"(<PAMRasterBand band="1")"); start != std::string::npos)
      first_band = whole.substr(start, whole.find("</PAMRasterBand>", start) - start);
  }
};

// Where a raster lies.
class Georeference {
public:
  Georeference(const TiffImage &image, const std::string &path, const Notes &notes)
      : path_(path), keys_(GTIFNewEx(image.handle(), ignore, nullptr), GTIFFree), width_(image.width()), height_(image.height())
  {
    if (keys_) GTIFAttachPROJContext(keys_.get(), context_.get());
    proj_log_level(context_.get(), PJ_LOG_NONE);
    PlanePoint corner{};
    if (!keys_ || GTIFImageToPCS(keys_.get(), corner.data(), &corner[1]) == 0 || !text_after(notes.whole, "<GeoTransform").empty())
      throw text::FileError(path, "its own tags must say where its pixels lie, with no world file or control points; export it again");
    unsigned short meaning = RasterPixelIsArea;
    GTIFKeyGetSHORT(keys_.get(), GTRasterTypeGeoKey, &meaning, 0, 1);
    shift_ = meaning == RasterPixelIsPoint ? 0.5 : 0;
    if (GTIFGetDefn(keys_.get(), &system_) == 0) system_.Model = 0;
    definition_ = text_after(notes.whole, "<SRS");
    if (definition_.empty()) definition_ = own_definition();
  }

  // From the system with this code, if both are known.
  void convert(std::vector<PlanePoint> &points, int code)
  {
    if (code == 0 || definition_.empty() || definition_ == "EPSG:" + std::to_string(code)) return;
    using Conversion = std::unique_ptr<PJ, decltype(&proj_destroy)>;
    const Conversion official(
        proj_create_crs_to_crs(context_.get(), ("EPSG:" + std::to_string(code)).c_str(), definition_.c_str(), nullptr), proj_destroy);
    const Conversion eastward_first(official ? proj_normalize_for_visualization(context_.get(), official.get()) : nullptr, proj_destroy);
    if (!eastward_first) throw text::FileError(path_, "its coordinate system is unknown; reproject it to EPSG:" + std::to_string(code));
    for (PlanePoint &point : points) {
      const PJ_COORD converted = proj_trans(eastward_first.get(), PJ_FWD, proj_coord(point[0], point[1], 0, HUGE_VAL));
      point = {converted.xy.x, converted.xy.y};
    }
  }

  // In pixels from the top left corner, if the raster holds the point.
  [[nodiscard]] std::optional<PlanePoint> place_of(PlanePoint point, bool in_degrees) const
  {
    constexpr double rounding = 1e-6; // of a pixel
    for (const double turn : {0, -360, 360, -720, 720}) {
      double x = point[0] + turn, y = point[1];
      if (GTIFPCSToImage(keys_.get(), &x, &y) == 0) throw text::FileError(path_, "its pixels have no size");
      x += shift_;
      y += shift_;
      if (x >= -rounding && y >= -rounding && x <= width_ + rounding && y <= height_ + rounding)
        return PlanePoint{std::clamp(x, 0.0, width_ - rounding), std::clamp(y, 0.0, height_ - rounding)};
      if (system_.Model == 0 ? !in_degrees : system_.Model != ModelTypeGeographic) break;
    }
    return std::nullopt;
  }

private:
  static void ignore(GTIF * /*keys*/, int /*level*/, const char * /*message*/, ...) {}

  std::string own_definition()
  {
    constexpr std::string_view opening = "ESRI PE String = "; // for the projections that GeoTIFF has no code for
    if (system_.Model == 0) return {};
    const int code = system_.Model == ModelTypeGeographic ? system_.GCS : system_.PCS;
    if (code != KvUserDefined) return "EPSG:" + std::to_string(code);
    std::array<char, 4096> citation{};
    GTIFKeyGetASCII(keys_.get(), PCSCitationGeoKey, citation.data(), citation.size() - 1);
    if (std::string_view(citation.data()).starts_with(opening)) return citation.data() + opening.size();
    const std::unique_ptr<char, decltype(&GTIFFreeMemory)> formula(GTIFGetProj4Defn(&system_), GTIFFreeMemory);
    return std::string(formula ? formula.get() : "") + " +type=crs";
  }

  const std::string &path_;
  std::unique_ptr<PJ_CONTEXT, decltype(&proj_context_destroy)> context_{proj_context_create(), proj_context_destroy};
  std::unique_ptr<GTIF, decltype(&GTIFFree)> keys_;
  double width_, height_;
  double shift_ = 0; // from the pixels' tie points to their corners
  GTIFDefn system_{};
  std::string definition_; // of that system, for PROJ; empty if the raster states none
};

void treat_undeclared_marks(std::vector<double> &values, const std::string &path, table::Marks treatment)
{
  if (treatment == table::Marks::keep || std::ranges::none_of(values, h2::gp::is_customary_mark)) return;
  const h2::gp::MarkFinder is_mark(values);
  for (double &value : values) {
    if (!is_mark(value)) continue;
    if (treatment != table::Marks::skip)
      throw text::FileError(path, text::format_real(value) + " is far from the other pixels and may mark a missing value; skip such "
                                                             "pixels with -marks skip, or keep them as data with -marks keep");
    value = NAN;
  }
}

// With NaN for no data, and in the units that the file's scale and offset give.
std::vector<double> measured_at(TiffImage &image, const std::vector<Pixel> &pixels, const std::string &path, const Notes &notes,
                                const table::Format &format, bool may_hold_marks)
{
  const auto noted = [&](const char *element, const std::string &otherwise) {
    const std::string note = text_after(notes.first_band, element);
    return note.empty() ? otherwise : note;
  };
  const std::string no_data = noted("<NoDataValue", image.text_of(TIFFTAG_GDAL_NODATA)), metadata = image.text_of(TIFFTAG_GDAL_METADATA);
  std::vector<double> values = image.values_at(pixels, no_data.empty() ? 0 : NAN);
  if (std::filesystem::exists(path + ".msk")) {
    TiffImage mask(path + ".msk");
    if (mask.width() != image.width() || mask.height() != image.height()) throw text::FileError(path, "its .msk file has another size");
    std::ranges::transform(values, mask.values_at(pixels, 0), values.begin(),
                           [](double value, double shown) { return shown > 0 ? value : NAN; });
  }
  const double mark = text::parse_real(text::trim(no_data)).value_or(no_data.empty() ? format.missing.value_or(NAN) : NAN);
  // Programs write the mark of single precision with as few as six digits.
  const double rounding = image.is_single_precision() && std::abs(mark) > 1e30 ? 1e-5 * std::abs(mark) : 0;
  const double stored = image.is_single_precision() && rounding == 0 ? static_cast<float>(mark) : mark;
  for (double &value : values)
    if (!std::isfinite(value) || std::abs(value - stored) <= rounding) value = NAN;
  if (may_hold_marks) treat_undeclared_marks(values, path, format.marks);
  const double scale = text::parse_real(noted("<Scale", text_after(metadata, R"(sample="0" role="scale")"))).value_or(1);
  const double offset = text::parse_real(noted("<Offset", text_after(metadata, R"(sample="0" role="offset")"))).value_or(0);
  for (double &value : values) value = scale * value + offset;
  return values;
}

} // namespace

std::vector<double> read_raster(const std::string &path, std::vector<PlanePoint> points, const PlaneSystem &system, RasterKind kind,
                                const table::Format &format)
{
  TiffImage image(path);
  const Notes notes(path);
  Georeference georeference(image, path, notes);
  georeference.convert(points, system.code);

  // A point's own pixel comes first, and then the three towards which it leans.
  const std::size_t corners = kind == RasterKind::quantities ? 4 : 1;
  const std::array<double, 2> last{image.width() - 1.0, image.height() - 1.0};
  std::vector<std::size_t> inside;
  std::vector<Pixel> pixels;
  std::vector<double> weights;
  for (std::size_t i = 0; i < points.size(); ++i) {
    const std::optional<PlanePoint> place = georeference.place_of(points[i], system.in_degrees);
    if (!place) continue;
    inside.push_back(i);
    for (std::size_t corner = 0; corner < corners; ++corner) {
      std::array<std::uint32_t, 2> steps{};
      double &weight = weights.emplace_back(1);
      for (std::size_t axis = 0; axis < 2; ++axis) {
        const double own = std::floor((*place)[axis]), lean = (*place)[axis] - own - 0.5;
        const bool is_beside = (corner >> axis & 1U) != 0;
        steps[axis] = static_cast<std::uint32_t>(std::clamp(own + (is_beside ? std::copysign(1, lean) : 0), 0.0, last[axis]));
        if (corners > 1) weight *= is_beside ? std::abs(lean) : 1 - std::abs(lean);
      }
      pixels.push_back({steps[0], steps[1]});
    }
  }

  const std::vector<double> measured = measured_at(image, pixels, path, notes, format, kind != RasterKind::classes);
  std::vector<double> values(points.size(), NAN);
  for (std::size_t k = 0; k < inside.size(); ++k) {
    if (std::isnan(measured[k * corners])) continue;
    double sum = 0, total = 0;
    for (std::size_t corner = k * corners; corner < (k + 1) * corners; ++corner) {
      if (std::isnan(measured[corner])) continue;
      sum += weights[corner] * measured[corner];
      total += weights[corner];
    }
    values[inside[k]] = sum / total;
  }
  return values;
}

PlanePoint pixels_along(const std::string &path, const std::vector<PlanePoint> &points, const PlanePoint &sides, const PlaneSystem &system)
{
  constexpr double step = 1e-3;       // of a side
  constexpr std::size_t batch = 4096; // of points: a conversion is dear to set up, and the first point will mostly do
  const TiffImage image(path);
  Georeference georeference(image, path, Notes(path));
  for (std::size_t first = 0; first < points.size(); first += batch) {
    std::vector<PlanePoint> stars;
    for (const auto &[x, y] : std::span(points).subspan(first, std::min(batch, points.size() - first)))
      stars.insert(stars.end(), {{x, y}, {x + step * sides[0], y}, {x, y + step * sides[1]}});
    georeference.convert(stars, system.code);
    for (std::size_t k = 0; k < stars.size(); k += 3) {
      const auto place = [&](std::size_t i) { return georeference.place_of(stars[k + i], system.in_degrees); };
      const std::optional<PlanePoint> middle = place(0), east = place(1), north = place(2);
      if (!middle || !east || !north) continue;
      const auto pixels = [](const PlanePoint &a, const PlanePoint &b) { return std::hypot(a[0] - b[0], a[1] - b[1]) / step; };
      return {pixels(*middle, *east), pixels(*middle, *north)};
    }
  }
  return {};
}

} // namespace kriging
