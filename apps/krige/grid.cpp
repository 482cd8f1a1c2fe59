#include "grid.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>

#include "common/text_file.hpp"

namespace kriging {
namespace {

constexpr double longest_side = 1e100;

// Cells that cover the side, from its low end or else from a multiple of their size. The nodes are their middles.
GridAxis cut_into_cells(GridAxis side, double size, bool starts_at_low)
{
  constexpr double rounding = 1e-6; // of a cell
  if (size == 0 || side.high == side.low) return {1, side.low, side.high};
  const double start = starts_at_low ? side.low : size * std::floor(side.low / size + rounding);
  const double count = std::clamp(std::ceil((side.high - start) / size - rounding), 1.0, 2 * max_grid_nodes);
  return {static_cast<std::size_t>(count), start + size / 2, start + size * (count - 0.5), size};
}

// The numbers may be rounded, so the spacing is refined on the way along them.
GridAxis axis_through(std::vector<double> numbers)
{
  std::ranges::sort(numbers);
  const double low = numbers.front(), high = numbers.back(), rounding = 1e-7 * (high - low);
  double spacing = high - low, steps = 0;
  for (std::size_t i = 1; i < numbers.size(); ++i)
    if (numbers[i] - numbers[i - 1] > rounding) spacing = std::min(spacing, numbers[i] - numbers[i - 1]);
  for (std::size_t i = 1; i < numbers.size(); ++i) {
    if (numbers[i] - numbers[i - 1] <= rounding) continue;
    steps += std::round((numbers[i] - numbers[i - 1]) / spacing);
    spacing = (numbers[i] - low) / steps;
  }
  return {static_cast<std::size_t>(steps) + 1, low, high, spacing};
}

double node_count(const std::vector<GridAxis> &grid)
{
  double count = 1;
  for (const GridAxis &axis : grid) count *= static_cast<double>(axis.count);
  return count;
}

} // namespace

std::vector<GridAxis> make_grid(const Options &options, const std::vector<std::size_t> &order, std::vector<GridAxis> extent)
{
  for (std::size_t axis = 0; axis < extent.size(); ++axis) {
    auto &[count, low, high, spacing] = extent[axis];
    if (!options.region.empty()) {
      low = options.region[2 * order[axis]];
      high = options.region[2 * order[axis] + 1];
      if (options.geographic && axis == 0 && high < low) high += 360; // across the date line
    }
    if (!options.grid.empty()) count = static_cast<std::size_t>(options.grid[order[axis]]);
    else if (high >= low) extent[axis] = cut_into_cells(extent[axis], options.cell[order[axis]], !options.region.empty());
    if (!options.grid.empty() && count > 1) spacing = (high - low) / static_cast<double>(count - 1);
    const bool on_the_globe = !options.geographic || axis != 1 || (low >= -90 && high <= 90);
    if (high < low || (high == low && count > 1) || !on_the_globe || high - low > longest_side)
      throw std::runtime_error("a grid cannot run from " + text::format_real(low) + " to " + text::format_real(high) +
                               " along coordinate " + std::to_string(order[axis] + 1) + "; give its sides with -region");
  }
  if (node_count(extent) > max_grid_nodes)
    throw std::runtime_error("a grid may have " + text::format_real(max_grid_nodes) + " nodes at most; -cell is in the coordinates' units");
  return extent;
}

Points nodes_of(const std::vector<GridAxis> &grid)
{
  std::size_t count = 1;
  for (const GridAxis &axis : grid) count *= axis.count;
  Points points;
  points.dim = grid.size();
  for (std::size_t node = 0; node < count; ++node) {
    std::size_t rest = node;
    for (const GridAxis &axis : grid) {
      const double fraction = axis.count > 1 ? static_cast<double>(rest % axis.count) / static_cast<double>(axis.count - 1) : 0.5;
      points.coordinates.push_back(std::lerp(axis.low, axis.high, fraction));
      rest /= axis.count;
    }
  }
  return points;
}

GridPlaces find_grid(const Points &points, const std::vector<std::string> &names, const std::string &path)
{
  constexpr double tolerance = 0.05;           // of the spacing
  constexpr double most_nodes_for_a_row = 1e3; // any points lie on a grid that is fine enough
  const auto refuse = [&](const std::string &cause) {
    throw text::FileError(path, "a map or a bare -block needs rows that are the nodes of a grid, but " + cause);
  };
  GridPlaces found{{}, std::vector<std::size_t>(points.size())};
  for (std::size_t axis = 0, stride = 1; axis < points.dim; stride *= found.grid[axis++].count) {
    std::vector<double> numbers(points.size());
    for (std::size_t i = 0; i < points.size(); ++i) numbers[i] = points.coordinates[i * points.dim + axis];
    const GridAxis &side = found.grid.emplace_back(axis_through(numbers));
    for (std::size_t i = 0; i < points.size() && side.count > 1; ++i) {
      const double steps = (numbers[i] - side.low) / side.spacing;
      if (std::abs(steps - std::round(steps)) > tolerance) refuse(text::excerpt(names[axis]) + " is not evenly spaced");
      found.nodes[i] += stride * std::lround(steps);
    }
    if (node_count(found.grid) > std::min(max_grid_nodes, most_nodes_for_a_row * static_cast<double>(points.size())))
      refuse("they fill too little of any grid, or one that is too large");
  }
  std::vector<std::size_t> sorted = found.nodes;
  std::ranges::sort(sorted);
  if (std::ranges::adjacent_find(sorted) != sorted.end()) refuse("two have the same place");
  return found;
}

} // namespace kriging
