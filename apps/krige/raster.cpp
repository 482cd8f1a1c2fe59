#include "raster.hpp"

#include <geo_normalize.h>
#include <geotiffio.h>
#include <proj.h>

#include <algorithm>
#include <cmath>
#include <memory>

#include "common/text_file.hpp"
#include "gp/marks.hpp"
#include "tiff_image.hpp"

namespace kriging {
namespace {

// Where a raster lies.
class Georeference {
public:
  Georeference(const TiffImage &image, const std::string &path)
      : path_(path), keys_(GTIFNewEx(image.handle(), ignore, nullptr), GTIFFree), width_(image.width()), height_(image.height())
  {
    if (keys_) GTIFAttachPROJContext(keys_.get(), context_.get());
    proj_log_level(context_.get(), PJ_LOG_NONE);
    PlanePoint corner{};
    if (!keys_ || GTIFImageToPCS(keys_.get(), corner.data(), &corner[1]) == 0)
      throw text::FileError(path, "it does not say where its pixels lie; export it as a GeoTIFF, with no world file or control points");
    unsigned short meaning = RasterPixelIsArea;
    GTIFKeyGetSHORT(keys_.get(), GTRasterTypeGeoKey, &meaning, 0, 1);
    shift_ = meaning == RasterPixelIsPoint ? 0.5 : 0;
    if (GTIFGetDefn(keys_.get(), &system_) == 0) system_.Model = 0;
  }

  // From the system with this code, if both are known.
  void convert(std::vector<PlanePoint> &points, int code)
  {
    if (code == 0 || (system_.Model != ModelTypeGeographic && system_.Model != ModelTypeProjected)) return;
    const int own_code = system_.Model == ModelTypeGeographic ? system_.GCS : system_.PCS;
    if (own_code == code) return;
    std::string own = "EPSG:" + std::to_string(own_code);
    if (own_code == KvUserDefined) {
      const std::unique_ptr<char, decltype(&GTIFFreeMemory)> formula(GTIFGetProj4Defn(&system_), GTIFFreeMemory);
      own = std::string(formula ? formula.get() : "") + " +type=crs";
    }
    using Conversion = std::unique_ptr<PJ, decltype(&proj_destroy)>;
    const Conversion official(proj_create_crs_to_crs(context_.get(), ("EPSG:" + std::to_string(code)).c_str(), own.c_str(), nullptr),
                              proj_destroy);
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

  const std::string &path_;
  std::unique_ptr<PJ_CONTEXT, decltype(&proj_context_destroy)> context_{proj_context_create(), proj_context_destroy};
  std::unique_ptr<GTIF, decltype(&GTIFFree)> keys_;
  double width_, height_;
  double shift_ = 0; // from the pixels' tie points to their corners
  GTIFDefn system_{};
};

// The first band's scale or offset, as GDAL notes them.
std::optional<double> noted_number(const std::string &metadata, const std::string &role)
{
  const std::string opening = R"(sample="0" role=")" + role + "\">";
  const std::size_t found = metadata.find(opening), first = found + opening.size();
  if (found == std::string::npos) return std::nullopt;
  return text::parse_real(text::trim(std::string_view(metadata).substr(first, metadata.find('<', first) - first)));
}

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
std::vector<double> measured_at(TiffImage &image, const std::vector<Pixel> &pixels, const std::string &path, const table::Format &format,
                                bool may_hold_marks)
{
  const std::string no_data = image.text_of(TIFFTAG_GDAL_NODATA), metadata = image.text_of(TIFFTAG_GDAL_METADATA);
  std::vector<double> values = image.values_at(pixels, no_data.empty() ? 0 : NAN);
  const double mark = text::parse_real(text::trim(no_data)).value_or(no_data.empty() ? format.missing.value_or(NAN) : NAN);
  // Programs write the mark of single precision with as few as six digits.
  const double rounding = image.is_single_precision() && std::abs(mark) > 1e30 ? 1e-5 * std::abs(mark) : 0;
  const double stored = image.is_single_precision() && rounding == 0 ? static_cast<float>(mark) : mark;
  for (double &value : values)
    if (!std::isfinite(value) || std::abs(value - stored) <= rounding) value = NAN;
  if (may_hold_marks) treat_undeclared_marks(values, path, format.marks);
  const double scale = noted_number(metadata, "scale").value_or(1), offset = noted_number(metadata, "offset").value_or(0);
  for (double &value : values) value = scale * value + offset;
  return values;
}

} // namespace

std::vector<double> read_raster(const std::string &path, std::vector<PlanePoint> points, const PlaneSystem &system, RasterKind kind,
                                const table::Format &format)
{
  TiffImage image(path);
  Georeference georeference(image, path);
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

  const std::vector<double> measured = measured_at(image, pixels, path, format, kind != RasterKind::classes);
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

} // namespace kriging
