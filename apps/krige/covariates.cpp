#include "covariates.hpp"

#include <algorithm>
#include <cmath>
#include <span>
#include <stdexcept>
#include <utility>

#include "common/driver.hpp"
#include "common/text_file.hpp"

namespace kriging {
namespace {

constexpr std::size_t most_classes = 200; // each is a term of the trend, and takes a solve

bool is_in_table(const Covariate &covariate, Role role)
{
  return role == Role::data ? !covariate.column.empty() : covariate.raster.empty();
}

// Of the cells from `first` up to `end`, each with its cell's covariates.
Points middles_of_parts(const Points &cells, std::size_t first, std::size_t end, std::array<std::size_t, 2> parts,
                        const std::vector<double> &sides)
{
  const std::size_t width = cells.covariates.size() / cells.size();
  Points middles;
  middles.dim = 2;
  for (std::size_t cell = first; cell < end; ++cell)
    for (std::size_t part = 0; part < parts[0] * parts[1]; ++part) {
      const std::array steps{part % parts[0], part / parts[0]};
      for (std::size_t axis = 0; axis < steps.size(); ++axis)
        middles.coordinates.push_back(cells.coordinates[cell * cells.dim + axis] +
                                      sides[axis] * ((static_cast<double>(steps[axis]) + 0.5) / static_cast<double>(parts[axis]) - 0.5));
      std::ranges::copy(std::span(cells.covariates).subspan(cell * width, width), std::back_inserter(middles.covariates));
    }
  return middles;
}

// A cell that has terms takes their means over the parts that have them, and the other parts take those means.
void average(std::span<double> of_parts, std::span<double> of_cell)
{
  for (std::size_t k = 0; k < of_cell.size(); ++k) {
    double sum = 0, count = 0;
    for (std::size_t i = k; i < of_parts.size(); i += of_cell.size()) {
      sum += std::isnan(of_parts[i]) ? 0 : of_parts[i];
      count += std::isnan(of_parts[i]) ? 0 : 1;
    }
    if (count > 0 && !std::isnan(of_cell[k])) of_cell[k] = sum / count;
    for (std::size_t i = k; i < of_parts.size(); i += of_cell.size())
      if (std::isnan(of_parts[i])) of_parts[i] = of_cell[k];
  }
}

} // namespace

std::vector<std::string> covariate_columns(const Options &options, Role role, bool of_classes)
{
  std::vector<std::string> columns;
  for (const Covariate &covariate : options.covariates)
    if (is_in_table(covariate, role) && covariate.has_classes == of_classes) columns.push_back(covariate.column);
  return columns;
}

std::vector<PlanePoint> plane_points(const Points &points)
{
  std::vector<PlanePoint> places(points.size());
  for (std::size_t i = 0; i < places.size(); ++i) places[i] = {points.coordinates[i * points.dim], points.coordinates[i * points.dim + 1]};
  return places;
}

double Covariates::code_of(const std::string &label)
{
  return codes_.emplace(label, static_cast<double>(codes_.size())).first->second;
}

void Covariates::require_one_spelling(const Covariate &covariate, const std::string &label, const std::string &path, std::size_t line)
{
  const std::string &first = spellings_.emplace(std::pair(&covariate, text::fold_case(label)), label).first->second;
  if (first != label)
    throw text::FileError(path, line,
                          text::excerpt(label) + " and " + text::excerpt(first) +
                              " may be one class or two; spell them the same, "
                              "or tell them apart by more than letter case or the encoding of accents");
}

std::vector<double> Covariates::from_table(const table::Table &table, Role role)
{
  std::vector<double> numbers;
  for (std::size_t row = 0; row < table.rows(); ++row) {
    std::size_t quantity = options_.dim(), label = 0;
    for (const Covariate &covariate : options_.covariates) {
      if (is_in_table(covariate, role) && covariate.has_classes)
        require_one_spelling(covariate, table.labels[row][label], role == Role::data ? options_.data : options_.predict, table.lines[row]);
      if (!is_in_table(covariate, role)) numbers.push_back(NAN);
      else numbers.push_back(covariate.has_classes ? code_of(table.labels[row][label++]) : table.at(row, quantity++));
    }
  }
  return numbers;
}

void Covariates::add_rasters(Points &points, Role role)
{
  const std::size_t width = options_.covariates.size();
  points.covariates.resize(width * points.size());
  for (std::size_t k = 0; k < width; ++k) {
    const Covariate &covariate = options_.covariates[k];
    if (is_in_table(covariate, role)) continue;
    const std::vector<double> values = read_raster(covariate.raster, plane_points(points), system_,
                                                   covariate.has_classes ? RasterKind::classes : RasterKind::quantities, options_.format);
    for (std::size_t i = 0; i < values.size(); ++i)
      points.covariates[i * width + k] =
          covariate.has_classes && !std::isnan(values[i]) ? code_of(text::format_real(values[i])) : values[i];
  }
}

std::vector<std::string> Covariates::choose_terms(const Points &data)
{
  std::vector<std::string> names;
  bool has_constant = options_.trend != PETSC_H2GP_TREND_NONE;
  for (const Covariate &covariate : options_.covariates) {
    const std::string &name = covariate.column.empty() ? covariate.raster : covariate.column;
    std::map<double, std::size_t> present; // the rows of each code
    for (std::size_t i = classes_.size(); i < data.covariates.size() && covariate.has_classes; i += options_.covariates.size())
      ++present[data.covariates[i]];
    if (present.size() > most_classes)
      throw std::runtime_error(text::excerpt(name) + " has " + std::to_string(present.size()) + " classes, and may have " +
                               std::to_string(most_classes) + "; give a quantity to -covariates");
    std::map<double, std::size_t> &places = classes_.emplace_back();
    omitted_.push_back(covariate.has_classes && std::exchange(has_constant, true) ? 1 : 0);
    if (!covariate.has_classes) names.push_back(name);
    for (const auto &[label, code] : codes_) {
      if (!present.contains(code)) continue;
      if (present[code] == 1)
        driver::check(driver::warn("only one row has the class " + text::excerpt(label) + " of " + text::excerpt(name)));
      if (places.size() >= omitted_.back()) names.push_back(std::string(name).append("=").append(label));
      places.emplace(code, places.size());
    }
  }
  return names;
}

std::vector<double> Covariates::terms_of(const Points &points) const
{
  std::vector<double> terms;
  for (std::size_t i = 0; i < points.size(); ++i) {
    const std::size_t first = terms.size();
    bool is_known = true;
    for (std::size_t k = 0; k < classes_.size(); ++k) {
      const double number = points.covariates[i * classes_.size() + k];
      const auto found = std::isnan(number) ? classes_[k].end() : classes_[k].find(number);
      is_known &= options_.covariates[k].has_classes ? found != classes_[k].end() : !std::isnan(number);
      if (!options_.covariates[k].has_classes) terms.push_back(number);
      for (std::size_t place = omitted_[k]; place < classes_[k].size(); ++place)
        terms.push_back(is_known && found->second == place ? 1 : 0);
    }
    if (!is_known) std::fill(terms.begin() + static_cast<std::ptrdiff_t>(first), terms.end(), NAN);
  }
  return terms;
}

// The same number for each pixel of the finest raster, which makes the mean exact where the cells follow its pixels.
std::array<std::size_t, 2> Covariates::parts_of_cells(const Points &targets, const std::vector<double> &sides) const
{
  constexpr double rounding = 1e-3, for_a_pixel = 4;
  const bool are_nodes = options_.transform == PETSC_H2GP_TRANSFORM_LOG; // of the library's, which are dear
  const double enough = are_nodes ? 4 : 16, most = are_nodes ? 32 : 128;
  std::array<std::size_t, 2> parts{1, 1};
  for (const Covariate &covariate : options_.covariates) {
    if (covariate.raster.empty() || sides.empty()) continue;
    const PlanePoint pixels = pixels_along(covariate.raster, plane_points(targets), {sides[0], sides[1]}, system_);
    for (std::size_t axis = 0; axis < parts.size(); ++axis) {
      const double whole = std::clamp(std::ceil(pixels[axis] - rounding), 1.0, most);
      const double count = whole * std::min(for_a_pixel, std::ceil(enough / whole));
      if (sides[axis] > 0) parts[axis] = std::max(parts[axis], static_cast<std::size_t>(count));
    }
  }
  return parts;
}

void Covariates::complete_targets(Points &targets, const std::vector<double> &sides)
{
  constexpr std::size_t parts_at_once = 1 << 20, most_kept = 1 << 25;
  add_rasters(targets, Role::targets);
  std::vector<double> terms = terms_of(targets);
  const std::array<std::size_t, 2> parts = parts_of_cells(targets, sides);
  const std::size_t count = parts[0] * parts[1], width = terms.size() / targets.size(), batch = parts_at_once / count;
  const bool keeps_parts = count > 1 && options_.transform == PETSC_H2GP_TRANSFORM_LOG;
  if (keeps_parts && count * targets.size() > most_kept)
    throw std::runtime_error("under -transform log the cells of -block need " + std::to_string(count * targets.size()) +
                             " nodes, and may have " + std::to_string(most_kept) + "; take a smaller -region or coarser rasters");
  for (std::size_t first = 0; first < targets.size() && count > 1; first += batch) {
    Points inside = middles_of_parts(targets, first, std::min(first + batch, targets.size()), parts, sides);
    add_rasters(inside, Role::targets);
    std::vector<double> there = terms_of(inside);
    for (std::size_t cell = 0; cell < inside.size() / count; ++cell)
      average(std::span(there).subspan(cell * count * width, count * width), std::span(terms).subspan((first + cell) * width, width));
    if (keeps_parts) targets.part_covariates.insert(targets.part_covariates.end(), there.begin(), there.end());
  }
  if (keeps_parts) targets.parts = parts;
  targets.covariates = std::move(terms);
}

} // namespace kriging
