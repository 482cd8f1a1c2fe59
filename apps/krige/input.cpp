#include "input.hpp"

#include <algorithm>
#include <cmath>

#include "common/driver.hpp"
#include "common/first_process.hpp"
#include "common/output_file.hpp"
#include "common/text_file.hpp"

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
void report_table(const std::string &prefix, const table::Table &table)
{
  std::string names;
  for (const std::string &name : table.names) names += (names.empty() ? "" : ", ") + text::excerpt(name);
  check(driver::print(prefix + "columns", names + ", from line " + std::to_string(table.first_line)));
  report_skipped(prefix + "rows skipped", table.incomplete, "a value is missing");
  report_skipped(prefix + "comments skipped", table.comments, "among the rows");
  for (const std::string &warning : table.warnings) check(driver::warn(warning));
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
Points read_held_out(const Options &options, const std::string &content, const table::Table &data)
{
  const table::Table table = read_data_table(options, content, options.holdout_column);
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
  const auto parse = [&](const std::vector<std::string> &columns) {
    return table::parse(content, options.predict, columns, options.format);
  };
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

std::vector<GridAxis> make_grid(const Options &options, std::vector<GridAxis> grid)
{
  for (std::size_t axis = 0; axis < grid.size(); ++axis) {
    auto &[count, low, high] = grid[axis];
    count = static_cast<std::size_t>(options.grid[axis]);
    if (!options.region.empty()) {
      low = options.region[2 * axis];
      high = options.region[2 * axis + 1];
      if (options.geographic && axis == 0 && high < low) high += 360; // across the date line
    }
    const bool on_the_globe = !options.geographic || axis != 1 || (low >= -90 && high <= 90);
    if (high < low || (high == low && count > 1) || !on_the_globe || high - low > largest_number)
      throw std::runtime_error("a grid cannot run from " + text::format_real(low) + " to " + text::format_real(high) +
                               " along coordinate " + std::to_string(axis + 1) + "; give its sides with -region");
  }
  return grid;
}

void read_files(const Options &options, Input &input)
{
  for (const std::string &path : options.outputs) check_output(path, options.grid);
  text::check_outputs(options.outputs, {options.data, options.predict});
  const std::string content = text::decode(text::read_file(options.data), options.data, options.format.encoding);
  const table::Table table = read_data_table(options, content, options.columns.back());
  report_table("", table);
  input.names = table.names;
  input.names.resize(options.dim());
  input.names.push_back(table.names[site_columns(options).size()]);
  input.data = to_points(table, options.data, options);
  Points all = input.data;
  if (!options.holdout_column.empty()) {
    input.held_out = read_held_out(options, content, table);
    all.coordinates.insert(all.coordinates.end(), input.held_out.coordinates.begin(), input.held_out.coordinates.end());
  }
  const std::vector<GridAxis> extent = extent_of(all, options.geographic);
  input.diameter = diameter_of(extent, options.geographic);
  if (options.holdout > 0) {
    Split split = hold_out(all, options.geographic, options.holdout, options.holdout_block, options.seed);
    input.data = std::move(split.kept);
    input.held_out = std::move(split.held_out);
  }

  if (!options.predict.empty()) {
    const table::Table targets = read_target_table(options);
    report_table("prediction ", targets);
    input.targets = to_points(targets, options.predict, options);
  } else if (!options.grid.empty()) {
    input.grid = make_grid(options, extent);
    input.targets = nodes_of(input.grid);
  } else if (!options.outputs.empty() || options.deviation != Deviation::none) {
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
