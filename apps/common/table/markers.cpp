#include "markers.hpp"

#include <algorithm>
#include <array>
#include <cmath>

namespace table {
namespace {

// Runs of nines, the ends of the integer types, and the huge fill values of netCDF, GDAL and Surfer.
bool is_customary_marker(double value)
{
  static constexpr std::array wholes{99.0,        999.0,   9999.0,  99999.0, 999999.0,     9999999.0,   99999999.0,
                                     999999999.0, 32767.0, 32768.0, 65535.0, 2147483647.0, 2147483648.0};
  const double size = std::abs(value);
  const bool near_1e20 = std::abs(size / 1e20 - 1) < 1e-6;                              // also in single precision
  return size >= 1e30 || near_1e20 || std::ranges::count(wholes, std::floor(size)) > 0; // so -999.25 too
}

} // namespace

std::map<double, LineCount> find_markers(const Table &table, std::size_t column)
{
  double low = HUGE_VAL;
  double high = -HUGE_VAL;
  for (std::size_t row = 0; row < table.rows(); ++row) {
    const double value = table.at(row, column);
    if (is_customary_marker(value)) continue;
    low = std::min(low, value);
    high = std::max(high, value);
  }
  std::map<double, LineCount> markers;
  if (low > high) return markers;
  // Far means further from the other values than these are spread, or than their size if they are all the same.
  const double spread = high > low ? high - low : std::abs(high);
  for (std::size_t row = 0; row < table.rows(); ++row) {
    const double value = table.at(row, column);
    if (value < low - spread || value > high + spread) markers[value].add(table.lines[row]);
  }
  return markers;
}

} // namespace table
