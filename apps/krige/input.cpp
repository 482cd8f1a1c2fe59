#include "input.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "common/driver.hpp"
#include "common/first_process.hpp"
#include "common/output_file.hpp"
#include "common/text_file.hpp"
#include "geotiff.hpp"

namespace kriging {
namespace {

using driver::check;

constexpr double largest_number = 1e100;  // its square must stay far from overflow
constexpr double largest_longitude = 720; // ocean grids run on past 360, as from 20 to 380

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

// The table's columns are the coordinates and the covariates, and then perhaps the value and its noise.
Points to_points(const table::Table &table, const std::string &path, const Options &options)
{
  Points points;
  points.dim = options.dim();
  const std::size_t value_column = points.dim + options.covariates.size();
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
      require(column <= value_column || number >= 0, " is negative, so it is not a standard deviation");
      if (column > value_column) points.noise.push_back(number * number);
      else (column < points.dim ? points.coordinates : column < value_column ? points.covariates : points.values).push_back(number);
    }
  }
  return points;
}

std::vector<std::string> site_columns(const Options &options)
{
  std::vector<std::string> columns(options.columns.begin(), options.columns.end() - 1);
  columns.insert(columns.end(), options.covariates.begin(), options.covariates.end());
  return columns;
}

table::Table read_data_table(const Options &options, const std::string &content, const std::string &value_column)
{
  std::vector<std::string> columns = site_columns(options);
  columns.push_back(value_column);
  if (!options.noise_column.empty()) columns.push_back(options.noise_column);
  return table::parse(content, options.data, columns, options.format);
}

// The rows that have the hold-out's column, and are not among the data's.
Points read_held_out(const Options &options, const std::string &content, const table::Table &data, const std::vector<std::size_t> &order)
{
  const table::Table table = with_coordinates_in(order, read_data_table(options, content, options.holdout_column));
  for (const std::string &warning : table.warnings)
    if (std::ranges::count(data.warnings, warning) == 0) check(driver::warn(warning));
  std::vector<std::size_t> rows;
  for (std::size_t row = 0; row < table.rows(); ++row)
    if (!std::ranges::binary_search(data.lines, table.lines[row])) rows.push_back(row);
  if (rows.empty()) throw std::runtime_error("no row has a number under -holdout_column and lacks the value, so none is held out");
  return to_points(table, options.data, options).select(rows);
}

// The data's columns of coordinates and covariates, or else all columns of a table that has just as many and no header.
table::Table read_target_table(const Options &options)
{
  const std::string content = text::decode(text::read_file(options.predict), options.predict, options.format.encoding);
  table::Format format = options.format;
  format.marks = table::Marks::keep; // until they can be judged beside the data
  const auto parse = [&](const std::vector<std::string> &columns) { return table::parse(content, options.predict, columns, format); };
  if (!options.predict_columns.empty()) return parse(options.predict_columns);
  std::string cause;
  try {
    return parse(site_columns(options));
  } catch (const text::FileError &error) {
    cause = error.what();
  }
  std::vector<std::string> leading;
  while (leading.size() < site_columns(options).size()) leading.push_back(std::to_string(leading.size() + 1));
  try {
    if (table::Table table = parse(leading); !table.has_header && table.fields == leading.size()) return table;
    cause += "; -predict_columns chooses other columns";
  } catch (const text::FileError &error) {
    if (cause != error.what()) cause += std::string(". With the first columns instead: ") + error.what();
  }
  throw std::runtime_error(cause);
}

// The numbers of each coordinate, and then of each covariate.
std::vector<std::vector<double>> site_numbers(const Points &points, std::size_t width)
{
  std::vector<std::vector<double>> columns(points.dim + width);
  for (std::size_t i = 0; i < points.coordinates.size(); ++i) columns[i % points.dim].push_back(points.coordinates[i]);
  for (std::size_t i = 0; i < points.covariates.size(); ++i) columns[points.dim + i % width].push_back(points.covariates[i]);
  return columns;
}

Points read_targets(const Options &options, const Input &input)
{
  const table::Table given = read_target_table(options);
  table::Table table = with_coordinates_in(order_of(given, options.predict, options, input.order), given);
  table::treat_marks(table, options.predict, options.format.marks, site_numbers(input.data, options.covariates.size()));
  report_table("prediction ", table, given.names);
  for (std::size_t k = 0; k < input.is_time.size(); ++k)
    if (table.is_time[k] != input.is_time[k])
      throw text::FileError(options.predict, table.lines[0],
                            text::excerpt(table.names[k]) + " must hold " + (input.is_time[k] ? "times" : "numbers") + ", as in the data");
  return to_points(table, options.predict, options);
}

std::vector<GridAxis> make_grid(const Options &options, const std::vector<std::size_t> &order, std::vector<GridAxis> grid)
{
  for (std::size_t axis = 0; axis < grid.size(); ++axis) {
    auto &[count, low, high] = grid[axis];
    count = static_cast<std::size_t>(options.grid[order[axis]]);
    if (!options.region.empty()) {
      low = options.region[2 * order[axis]];
      high = options.region[2 * order[axis] + 1];
      if (options.geographic && axis == 0 && high < low) high += 360; // across the date line
    }
    const bool on_the_globe = !options.geographic || axis != 1 || (low >= -90 && high <= 90);
    if (high < low || (high == low && count > 1) || !on_the_globe || high - low > largest_number)
      throw std::runtime_error("a grid cannot run from " + text::format_real(low) + " to " + text::format_real(high) +
                               " along coordinate " + std::to_string(order[axis] + 1) + "; give its sides with -region");
  }
  return grid;
}

void read_files(const Options &options, Input &input)
{
  if (!options.crs.empty()) input.epsg = epsg_code(options.crs, options.geographic);
  if (!options.residuals.empty()) check_output(options.residuals, {});
  std::vector<std::string> outputs = options.outputs;
  outputs.insert(outputs.end(), options.variograms.begin(), options.variograms.end());
  outputs.push_back(options.residuals);
  for (const std::string &path : outputs)
    if (!path.empty() && std::ranges::count(outputs, path) > 1) throw text::FileError(path, "two outputs have this name");
  text::check_outputs(outputs, {options.data, options.predict});
  const std::string content = text::decode(text::read_file(options.data), options.data, options.format.encoding);
  table::Table table = read_data_table(options, content, options.columns.back());
  report_table("", table, table.names);
  input.order.resize(options.dim());
  std::iota(input.order.begin(), input.order.end(), 0);
  input.order = order_of(table, options.data, options, input.order);
  table = with_coordinates_in(input.order, table);
  if (!std::ranges::is_sorted(input.order))
    check(driver::print("longitude and latitude", text::excerpt(table.names[0]) + ", " + text::excerpt(table.names[1])));
  std::vector<double> counts = options.grid;
  for (std::size_t axis = 0; axis < counts.size(); ++axis) counts[axis] = options.grid[input.order[axis]];
  for (const std::string &path : options.outputs) check_output(path, counts);

  input.is_time = table.is_time;
  input.is_time.resize(site_columns(options).size());
  input.names = table.names;
  input.names.resize(options.dim());
  input.names.push_back(table.names[site_columns(options).size()]);
  input.data = to_points(table, options.data, options);
  Points all = input.data;
  if (!options.holdout_column.empty()) {
    input.held_out = read_held_out(options, content, table, input.order);
    all.coordinates.insert(all.coordinates.end(), input.held_out.coordinates.begin(), input.held_out.coordinates.end());
  }
  const std::vector<GridAxis> extent = extent_of(all, options.geographic);
  if (options.holdout > 0) {
    Split split = hold_out(all, options.geographic, options.holdout, options.holdout_block, options.seed);
    input.data = std::move(split.kept);
    input.held_out = std::move(split.held_out);
  }

  if (!options.predict.empty()) {
    input.targets = read_targets(options, input);
  } else if (!options.grid.empty()) {
    input.grid = make_grid(options, input.order, extent);
    input.targets = nodes_of(input.grid);
  } else if ((!options.outputs.empty() || options.deviation != Deviation::none) && (options.holds_out() || !options.cross_validates)) {
    input.targets = options.holds_out() ? input.held_out : input.data;
  }
  text::check_standard_output();
}

} // namespace

Input read_input(const Options &options)
{
  Input input;
  driver::on_first_process([&] { read_files(options, input); });
  return input;
}

} // namespace kriging
