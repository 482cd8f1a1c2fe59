#include "input.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "common/driver.hpp"
#include "common/first_process.hpp"
#include "common/output_file.hpp"
#include "common/text_file.hpp"
#include "covariates.hpp"
#include "geotiff.hpp"
#include "grid.hpp"

namespace kriging {
namespace {

using driver::check;

constexpr double largest_number = 1e100;     // its square must stay far from overflow
constexpr double largest_longitude = 720;    // ocean grids run on past 360, as from 20 to 380
constexpr double most_simulated = 1 << 28;   // numbers: 2 GiB, which a GeoTIFF can hold
constexpr PetscInt most_simulations = 10000; // a GeoTIFF has a band for each

constexpr const char *lacks_covariate = "a raster has no data there, or the class does not occur among the data";

void report_skipped(const std::string &key, const table::LineCount &skipped, const std::string &why)
{
  if (skipped.count > 0)
    check(
        driver::print(key, std::to_string(skipped.count) + " (" + why + "; the first on line " + std::to_string(skipped.first_line) + ")"));
}

// Only the first process calls this, and only that one prints.
void report_table(const std::string &prefix, const table::Table &table, const std::vector<std::string> &columns)
{
  std::string names;
  for (const std::string &name : columns) names += (names.empty() ? "" : ", ") + text::excerpt(name);
  check(driver::print(prefix + "columns", names + ", from line " + std::to_string(table.first_line)));
  report_skipped(prefix + "rows skipped", table.incomplete, "a value is missing");
  report_skipped(prefix + "comments skipped", table.comments, "among the rows");
  for (const std::string &warning : table.warnings) check(driver::warn(warning));
}

// The places of a table's coordinates, with longitude and latitude first if its names tell which they are. Otherwise `usual`.
std::vector<std::size_t> order_of(const table::Table &table, const std::string &path, const Options &options,
                                  std::vector<std::size_t> usual)
{
  if (!options.geographic) return usual;
  std::string names;
  for (const std::size_t place : usual) {
    std::string name = table.names[place];
    std::ranges::replace(name, ',', ' ');
    names += (names.empty() ? "" : ",") + name;
  }
  PetscInt longitude = 0;
  PetscInt latitude = 1;
  check(PetscPushErrorHandler(PetscReturnErrorHandler, nullptr));
  const PetscErrorCode code = PetscH2GPFindLongitudeLatitude(names.c_str(), &longitude, &latitude);
  check(PetscPopErrorHandler());
  if (code != PETSC_SUCCESS)
    throw text::FileError(path, "the columns " + text::excerpt(names) + " do not name one longitude and one latitude; rename them");
  std::vector<std::size_t> order{usual[longitude], usual[latitude]};
  std::ranges::copy_if(usual, std::back_inserter(order), [&](std::size_t k) { return k != usual[longitude] && k != usual[latitude]; });
  return order;
}

table::Table with_coordinates_in(const std::vector<std::size_t> &order, const table::Table &table)
{
  table::Table result = table;
  for (std::size_t k = 0; k < order.size(); ++k) {
    result.names[k] = table.names[order[k]];
    result.is_time[k] = table.is_time[order[k]];
    for (std::size_t row = 0; row < table.rows(); ++row) result.values[row * table.names.size() + k] = table.at(row, order[k]);
  }
  return result;
}

std::vector<std::string> site_columns(const Options &options, Role role)
{
  std::vector<std::string> columns = covariate_columns(options, role, false);
  columns.insert(columns.begin(), options.columns.begin(), options.columns.end() - 1);
  return columns;
}

// The table's columns are the coordinates and the covariates, and then perhaps the value and its noise.
Points to_points(const table::Table &table, const Options &options, Covariates &covariates, Role role)
{
  const std::string &path = role == Role::data ? options.data : options.predict;
  Points points{options.dim(), {}, covariates.from_table(table, role), {}, {}};
  const std::size_t value_column = site_columns(options, role).size();
  for (std::size_t row = 0; row < table.rows(); ++row) {
    for (std::size_t column = 0; column < table.names.size(); ++column) {
      const double number = table.at(row, column);
      const auto require = [&](bool holds, const char *cause) {
        if (!holds)
          throw text::FileError(path, table.lines[row], text::format_real(number) + " under " + text::excerpt(table.names[column]) + cause);
      };
      require(std::abs(number) <= largest_number, " is too large; if it marks a missing value, say so with -missing");
      require(!options.geographic || column != 0 || std::abs(number) <= largest_longitude, " is not a longitude in degrees");
      require(!options.geographic || column != 1 || std::abs(number) <= 90,
              " is not a latitude in degrees; -columns takes the longitude first");
      require(column != value_column || options.transform != PETSC_H2GP_TRANSFORM_LOG || number > 0,
              " has no logarithm; -transform log needs positive values");
      require(column <= value_column || number >= 0, " is negative, so it is not a standard deviation");
      if (column > value_column) points.noise.push_back(number * number);
      else if (column == value_column) points.values.push_back(number);
      else if (column < points.dim) points.coordinates.push_back(number);
    }
  }
  return points;
}

bool has_covariates(const Points &points, std::size_t i)
{
  const std::size_t width = points.covariates.size() / points.size();
  return std::ranges::none_of(std::span(points.covariates).subspan(i * width, width), [](double number) { return std::isnan(number); });
}

// The numbers of the rows that are wanted. Prints how many others there are, and throws if there are only those.
std::vector<std::size_t> wanted_rows(std::size_t count, const std::function<bool(std::size_t)> &is_wanted, const std::string &what,
                                     const std::string &why)
{
  std::vector<std::size_t> rows;
  for (std::size_t i = 0; i < count; ++i)
    if (is_wanted(i)) rows.push_back(i);
  if (rows.empty()) throw std::runtime_error("all " + what + " are left out: " + why);
  if (rows.size() < count) check(driver::print(what + " left out", std::to_string(count - rows.size()) + " (" + why + ")"));
  return rows;
}

Points with_covariates(const Points &points, const std::string &what, const std::string &why)
{
  return points.select(wanted_rows(
      points.size(), [&](std::size_t i) { return has_covariates(points, i); }, what, why));
}

Points read_measurements(const table::Table &table, const Options &options, Covariates &covariates)
{
  Points points = to_points(table, options, covariates, Role::data);
  covariates.add_rasters(points, Role::data);
  return with_covariates(points, "points", "a raster has no data there, or -crs is not the system of the coordinates");
}

table::Table read_data_table(const Options &options, const std::string &content, const std::string &value_column)
{
  std::vector<std::string> columns = site_columns(options, Role::data);
  columns.push_back(value_column);
  if (!options.noise_column.empty()) columns.push_back(options.noise_column);
  table::Format format = options.format;
  format.label_columns = covariate_columns(options, Role::data, true);
  return table::parse(content, options.data, columns, format);
}

// The rows that have the hold-out's column, and are not among the data's.
Points read_held_out(const Options &options, const std::string &content, const table::Table &data, const std::vector<std::size_t> &order,
                     Covariates &covariates)
{
  const table::Table table = with_coordinates_in(order, read_data_table(options, content, options.holdout_column));
  for (const std::string &warning : table.warnings)
    if (std::ranges::count(data.warnings, warning) == 0) check(driver::warn(warning));
  std::vector<std::size_t> rows;
  for (std::size_t row = 0; row < table.rows(); ++row)
    if (!std::ranges::binary_search(data.lines, table.lines[row])) rows.push_back(row);
  if (rows.empty()) throw std::runtime_error("no row has a number under -holdout_column and lacks the value, so none is held out");
  Points points = to_points(table, options, covariates, Role::data).select(rows);
  covariates.add_rasters(points, Role::data);
  return points;
}

// The data's columns of coordinates and covariates, or else all columns of a table that has just as many and no header.
table::Table read_target_table(const Options &options)
{
  const std::string content = text::decode(text::read_file(options.predict), options.predict, options.format.encoding);
  table::Format format = options.format;
  format.marks = table::Marks::keep; // until they can be judged beside the data
  std::vector<std::string> own = site_columns(options, Role::targets);
  const auto quantities_end = static_cast<std::ptrdiff_t>(own.size());
  std::ranges::copy(covariate_columns(options, Role::targets, true), std::back_inserter(own));
  const auto parse = [&](const std::vector<std::string> &columns) {
    format.label_columns.assign(columns.begin() + quantities_end, columns.end());
    return table::parse(content, options.predict, {columns.begin(), columns.begin() + quantities_end}, format);
  };
  if (!options.predict_columns.empty()) return parse(options.predict_columns);
  std::string cause;
  try {
    return parse(own);
  } catch (const text::FileError &error) {
    cause = error.what();
  }
  std::vector<std::string> leading;
  while (leading.size() < own.size()) leading.push_back(std::to_string(leading.size() + 1));
  try {
    if (table::Table table = parse(leading); !table.has_header && table.fields == leading.size()) return table;
    cause += "; -predict_columns chooses other columns";
  } catch (const text::FileError &error) {
    if (cause != error.what()) cause += std::string(". With the first columns instead: ") + error.what();
  }
  throw std::runtime_error(cause);
}

Points read_targets(const Options &options, const Input &input, const table::Table &data, Covariates &covariates)
{
  const table::Table given = read_target_table(options);
  table::Table table = with_coordinates_in(order_of(given, options.predict, options, input.order), given);
  const std::vector<std::string> own = site_columns(options, Role::targets), of_data = site_columns(options, Role::data);
  std::vector<std::vector<double>> beside(own.size());
  for (std::size_t k = 0; k < own.size(); ++k) {
    const std::size_t column = std::ranges::find(of_data, own[k]) - of_data.begin();
    for (std::size_t row = 0; row < data.rows(); ++row) beside[k].push_back(data.at(row, column));
    if (table.is_time[k] != data.is_time[column])
      throw text::FileError(options.predict, table.lines[0],
                            text::excerpt(table.names[k]) + " must hold " + (data.is_time[column] ? "times" : "numbers") +
                                ", as in the data");
  }
  table::treat_marks(table, options.predict, options.format.marks, beside);
  report_table("prediction ", table, given.names);
  return to_points(table, options, covariates, Role::targets);
}

void check_file_names(const Options &options)
{
  if (!options.residuals.empty()) check_output(options.residuals, {});
  std::vector<std::string> outputs = options.outputs, inputs{options.data, options.predict, options.mask};
  outputs.insert(outputs.end(), options.variograms.begin(), options.variograms.end());
  outputs.push_back(options.residuals);
  for (const std::string &path : outputs)
    if (!path.empty() && std::ranges::count(outputs, path) > 1) throw text::FileError(path, "two outputs have this name");
  for (const Covariate &covariate : options.covariates) inputs.push_back(covariate.raster);
  text::check_outputs(outputs, inputs);
}

// Gives the extent of all points, those held out included.
std::vector<GridAxis> split_data(const Options &options, Input &input, Covariates &covariates)
{
  Points all = input.data;
  all.coordinates.insert(all.coordinates.end(), input.held_out.coordinates.begin(), input.held_out.coordinates.end());
  if (options.holdout > 0) {
    Split split = hold_out(all, options.geographic, options.holdout, options.holdout_block, options.seed);
    input.data = std::move(split.kept);
    input.held_out = std::move(split.held_out);
  }
  input.terms = covariates.choose_terms(input.data);
  input.data.covariates = covariates.terms_of(input.data);
  if (options.holds_out()) {
    input.held_out.covariates = covariates.terms_of(input.held_out);
    input.held_out = with_covariates(input.held_out, "holdout points", lacks_covariate);
  }
  return extent_of(all, options.geographic);
}

// Puts the targets of -predict on their grid, if one is needed, and takes away those that have no prediction.
void arrange_targets(const Options &options, Input &input, Covariates &covariates, const PlaneSystem &system)
{
  const bool takes_cells = options.has_blocks && options.block.empty();
  if (input.grid.empty() && (takes_cells || std::ranges::any_of(options.outputs, needs_grid))) {
    GridPlaces found = find_grid(input.targets, input.names, options.predict);
    input.grid = std::move(found.grid);
    input.nodes = std::move(found.nodes);
  }
  input.block = input.in_own_order(options.block);
  if (takes_cells) std::ranges::transform(input.grid, std::back_inserter(input.block), &GridAxis::spacing);
  if (!options.mask.empty()) {
    const std::vector<double> values = read_raster(options.mask, plane_points(input.targets), system, RasterKind::mask, options.format);
    input.mask([&](std::size_t i) { return !std::isnan(values[i]) && values[i] != 0; }, "outside -mask");
  }
  covariates.complete_targets(input.targets, input.block);
  input.mask([&](std::size_t i) { return has_covariates(input.targets, i); }, lacks_covariate);
}

void check_outputs_suit(const Options &options, const Input &input)
{
  std::vector<double> counts;
  for (const GridAxis &axis : input.grid) counts.push_back(static_cast<double>(axis.count));
  for (const std::string &path : options.outputs) check_output(path, counts);
  const double size =
      std::max(std::accumulate(counts.begin(), counts.end(), 1.0, std::multiplies()), static_cast<double>(input.targets.size()));
  if (options.simulations > most_simulations || size * static_cast<double>(options.simulations) > most_simulated)
    throw std::runtime_error("-simulations may be " + std::to_string(most_simulations) + " and hold " + text::format_real(most_simulated) +
                             " numbers at most; draw more in another run, with another -seed");
  if (options.simulations > 0 && input.targets.size() == 0) throw std::runtime_error("-simulations needs -grid, -cell or -predict here");
}

void read_files(const Options &options, Input &input)
{
  if (!options.crs.empty()) input.epsg = epsg_code(options.crs, options.geographic);
  const PlaneSystem system{input.epsg == 0 && options.geographic ? wgs84 : input.epsg, options.geographic};
  check_file_names(options);
  const std::string content = text::decode(text::read_file(options.data), options.data, options.format.encoding);
  table::Table table = read_data_table(options, content, options.columns.back());
  report_table("", table, table.names);
  input.order.resize(options.dim());
  std::iota(input.order.begin(), input.order.end(), 0);
  input.order = order_of(table, options.data, options, input.order);
  table = with_coordinates_in(input.order, table);
  if (!std::ranges::is_sorted(input.order))
    check(driver::print("longitude and latitude", text::excerpt(table.names[0]) + ", " + text::excerpt(table.names[1])));

  input.is_time = table.is_time;
  input.is_time.resize(options.dim());
  if (options.mask_distance > 0 && input.is_time[0] && std::ranges::count(input.is_time, false) > 0)
    throw std::runtime_error("-mask_distance counts the coordinates before the first time, so give the times after them in -columns");
  input.names = table.names;
  input.names.resize(options.dim());
  input.names.push_back(table.names[site_columns(options, Role::data).size()]);
  Covariates covariates(options, system);
  input.data = read_measurements(table, options, covariates);
  if (!options.holdout_column.empty()) input.held_out = read_held_out(options, content, table, input.order, covariates);
  const std::vector<GridAxis> extent = split_data(options, input, covariates);

  if (!options.predict.empty()) {
    input.targets = read_targets(options, input, table, covariates);
  } else if (options.has_grid()) {
    input.grid = make_grid(options, input.order, extent);
    input.targets = nodes_of(input.grid);
    input.nodes.resize(input.targets.size());
    std::iota(input.nodes.begin(), input.nodes.end(), 0);
  } else if ((!options.outputs.empty() || options.deviation != Deviation::none) && (options.holds_out() || !options.cross_validates)) {
    input.targets = options.holds_out() ? input.held_out : input.data;
  }
  if (!options.predict.empty() || options.has_grid()) arrange_targets(options, input, covariates, system);
  check_outputs_suit(options, input);
  text::check_standard_output();
}

} // namespace

std::vector<double> Input::in_own_order(const std::vector<double> &by_columns) const
{
  std::vector<double> numbers(by_columns.size());
  for (std::size_t axis = 0; axis < numbers.size(); ++axis) numbers[axis] = by_columns[order[axis]];
  return numbers;
}

void Input::mask(const std::function<bool(std::size_t)> &is_wanted, const std::string &why)
{
  const std::vector<std::size_t> rows = wanted_rows(targets.size(), is_wanted, "targets", why);
  if (rows.size() == targets.size()) return;
  targets = targets.select(rows);
  if (nodes.empty()) return;
  for (std::size_t k = 0; k < rows.size(); ++k) nodes[k] = nodes[rows[k]];
  nodes.resize(rows.size());
}

Input read_input(const Options &options)
{
  Input input;
  driver::on_first_process([&] { read_files(options, input); });
  return input;
}

} // namespace kriging
