#include "covariates.hpp"

#include <algorithm>
#include <cmath>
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

std::vector<double> Covariates::terms_of_targets(Points targets, const std::vector<double> &sides)
{
  constexpr std::array offsets{-0.375, -0.125, 0.125, 0.375}; // of the midpoint rule
  add_rasters(targets, Role::targets);
  std::vector<double> terms = terms_of(targets);
  if (sides.empty() || std::ranges::all_of(options_.covariates, [](const Covariate &one) { return one.raster.empty(); })) return terms;
  std::vector<double> sums(terms.size()), counts(terms.size());
  for (std::size_t node = 0; node < offsets.size() * offsets.size(); ++node) {
    Points moved = targets;
    for (std::size_t first = 0; first < moved.coordinates.size(); first += moved.dim) {
      moved.coordinates[first] += offsets[node % offsets.size()] * sides[0];
      moved.coordinates[first + 1] += offsets[node / offsets.size()] * sides[1];
    }
    add_rasters(moved, Role::targets);
    const std::vector<double> there = terms_of(moved);
    for (std::size_t k = 0; k < terms.size(); ++k) {
      sums[k] += std::isnan(there[k]) ? 0 : there[k];
      counts[k] += std::isnan(there[k]) ? 0 : 1;
    }
  }
  for (std::size_t k = 0; k < terms.size(); ++k)
    if (counts[k] > 0 && !std::isnan(terms[k])) terms[k] = sums[k] / counts[k];
  return terms;
}

} // namespace kriging
