// Numbers such as -9999 that mark missing values. The programs' reader of tables shares this rule, so it needs no other header.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <vector>

namespace h2::gp {

// Runs of one digit, the ends of the integer types, and the huge fill values of netCDF, GDAL and Surfer.
inline bool is_customary_mark(double number)
{
  static constexpr std::array marks{99.0,        99.9,         99.99,        99.999,       999.0,        999.25,   999.9,     999.99,
                                    999.999,     7777.0,       8888.0,       9999.0,       9999.9,       9999.99,  32767.0,   32768.0,
                                    65535.0,     88888.0,      99999.0,      99999.9,      99999.99,     999999.0, 9999999.0, 99999999.0,
                                    999999999.0, 2147483647.0, 2147483648.0, 4294967295.0, 9999999999.0, 1e20};
  const double size = std::abs(number);
  const auto is_it = [&](double mark) { return size == mark || size == static_cast<float>(mark); };
  return size >= 1e30 || (size >= marks.front() && std::ranges::any_of(marks, is_it));
}

// Tells which numbers are customary marks, and far from the ordinary numbers of a column.
class MarkFinder {
public:
  // Far means further from the nearest of them than the nearest quarter are spread, or than their size if they are all the same.
  explicit MarkFinder(std::vector<double> column)
  {
    constexpr std::size_t fewest = 20; // that tell a spread
    std::erase_if(column, [](double number) { return std::isnan(number) || is_customary_mark(number); });
    if (column.empty()) return;
    std::ranges::sort(column);
    column.erase(std::unique(column.begin(), column.end()), column.end());
    const std::size_t last = column.size() - 1, near = std::min(last, std::max(fewest, last / 4));
    low_ = column[0] - (last > 0 ? column[near] - column[0] : std::abs(column[0]));
    high_ = column[last] + (last > 0 ? column[last] - column[last - near] : std::abs(column[0]));
  }

  bool operator()(double number) const { return (number < low_ || number > high_) && is_customary_mark(number); }

private:
  double low_ = -HUGE_VAL, high_ = HUGE_VAL;
};

} // namespace h2::gp
