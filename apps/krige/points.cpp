#include "points.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <numbers>
#include <numeric>
#include <span>
#include <stdexcept>

#include "parallel.hpp"

namespace kriging {
namespace {

constexpr double earth_radius = 6371; // km
constexpr double degree = std::numbers::pi / 180;

// Narrows the box's longitudes to the arc that leaves out the widest gap between the points.
void narrow_longitudes(const Points &points, Frame &frame)
{
  std::vector<std::pair<double, double>> around; // in [-180, 180], and as given
  for (std::size_t i = 0; i < points.size(); ++i)
    around.emplace_back(std::remainder(points.coordinates[2 * i], 360), points.coordinates[2 * i]);
  std::sort(around.begin(), around.end());
  double widest = around.front().first + 360 - around.back().first;
  double start = around.front().second;
  for (std::size_t i = 1; i < around.size(); ++i) {
    if (around[i].first - around[i - 1].first <= widest) continue;
    widest = around[i].first - around[i - 1].first;
    start = around[i].second;
  }
  // Data from all around the globe keep the user's own cut.
  if (frame.high[0] - frame.low[0] <= std::min(360.0, 360 - widest + 20)) return;
  frame.low[0] = start;
  frame.high[0] = start + 360 - widest;
}

// The finalizer of SplitMix64: the same random order on every machine, which std::shuffle does not promise.
std::uint64_t mix(std::uint64_t bits)
{
  bits += 0x9e3779b97f4a7c15U;
  bits = (bits ^ (bits >> 30U)) * 0xbf58476d1ce4e5b9U;
  bits = (bits ^ (bits >> 27U)) * 0x94d049bb133111ebU;
  return bits ^ (bits >> 31U);
}

// Bisects along the longest side, and takes `groups` boxes of at most `group_size` points, spread evenly.
void collect_groups(std::span<std::size_t> indices, const std::vector<Position> &positions, std::size_t groups,
                    std::vector<std::size_t> &taken)
{
  constexpr std::size_t group_size = 16;
  if (groups == 0) return;
  if (indices.size() <= group_size) {
    taken.insert(taken.end(), indices.begin(), indices.end());
    return;
  }
  const auto along = [&](std::size_t axis) {
    return [&positions, axis](std::size_t a, std::size_t b) { return positions[a][axis] < positions[b][axis]; };
  };
  Position sides{};
  for (std::size_t axis = 0; axis < max_dim; ++axis) {
    const auto [low, high] = std::minmax_element(indices.begin(), indices.end(), along(axis));
    sides[axis] = positions[*high][axis] - positions[*low][axis];
  }
  const std::size_t half = indices.size() / 2;
  std::nth_element(indices.begin(), indices.begin() + static_cast<std::ptrdiff_t>(half), indices.end(),
                   along(std::max_element(sides.begin(), sides.end()) - sides.begin()));
  const std::size_t lower_groups = (groups + mix(indices[half]) % 2) / 2;
  collect_groups(indices.first(half), positions, lower_groups, taken);
  collect_groups(indices.subspan(half), positions, groups - lower_groups, taken);
}

} // namespace

Points Points::select(const std::vector<std::size_t> &indices) const
{
  Points chosen;
  chosen.dim = dim;
  for (const std::size_t i : indices) {
    for (std::size_t axis = 0; axis < dim; ++axis) chosen.coordinates.push_back(coordinates[i * dim + axis]);
    if (!values.empty()) chosen.values.push_back(values[i]);
    if (!noise.empty()) chosen.noise.push_back(noise[i]);
  }
  return chosen;
}

Points distribute(const Points &all)
{
  const std::size_t dim = broadcast(all.dim);
  return {dim, scatter(all.coordinates, dim), scatter(all.values), scatter(all.noise)};
}

Frame Frame::around(const Points &points, bool geographic)
{
  Frame frame{points.dim, geographic};
  for (std::size_t axis = 0; axis < points.dim; ++axis) {
    frame.low[axis] = frame.high[axis] = points.coordinates[axis];
    for (std::size_t i = 1; i < points.size(); ++i) {
      frame.low[axis] = std::min(frame.low[axis], points.coordinates[i * points.dim + axis]);
      frame.high[axis] = std::max(frame.high[axis], points.coordinates[i * points.dim + axis]);
    }
  }
  if (geographic) narrow_longitudes(points, frame);
  return frame;
}

Position Frame::position(const Points &points, std::size_t i) const
{
  Position x{};
  std::copy_n(&points.coordinates[i * dim], dim, x.begin());
  if (!geographic) return x;
  const double longitude = std::remainder(x[0], 360) * degree;
  const double latitude = x[1] * degree;
  const double ring = earth_radius * std::cos(latitude);
  return {ring * std::cos(longitude), ring * std::sin(longitude), earth_radius * std::sin(latitude)};
}

double Frame::relative(const Points &points, std::size_t i, std::size_t axis) const
{
  double offset = points.coordinates[i * dim + axis] - std::midpoint(low[axis], high[axis]);
  if (geographic && axis == 0) offset = std::remainder(offset, 360);
  return high[axis] > low[axis] ? 2 * offset / (high[axis] - low[axis]) : 0;
}

double Frame::extent(std::size_t axis) const
{
  const double side = high[axis] - low[axis];
  if (!geographic) return side;
  return earth_radius * side * degree * (axis == 0 ? std::cos(std::midpoint(low[1], high[1]) * degree) : 1);
}

double Frame::diameter() const
{
  const double diagonal = std::hypot(extent(0), extent(1), extent(2));
  return geographic ? std::min(diagonal, 2 * earth_radius) : diagonal;
}

double Grid::coordinate(std::size_t axis, std::size_t index) const
{
  const double fraction = counts[axis] > 1 ? static_cast<double>(index) / static_cast<double>(counts[axis] - 1) : 0.5;
  return std::lerp(box.low[axis], box.high[axis], fraction);
}

Points Grid::nodes() const
{
  Points points;
  points.dim = box.dim;
  for (std::size_t node = 0; node < counts[0] * counts[1] * counts[2]; ++node) {
    std::size_t rest = node;
    for (std::size_t axis = 0; axis < box.dim; rest /= counts[axis++]) points.coordinates.push_back(coordinate(axis, rest % counts[axis]));
  }
  return points;
}

Split hold_out(const Points &points, const Frame &frame, double fraction, double block, std::uint64_t seed)
{
  // The points of a block share a random key, and those with the lowest keys are held out.
  std::vector<std::uint64_t> keys(points.size(), mix(seed));
  for (std::size_t i = 0; i < keys.size(); ++i) {
    if (block > 0)
      for (const double x : frame.position(points, i)) keys[i] = mix(keys[i] ^ std::bit_cast<std::uint64_t>(std::floor(x / block) + 0.0));
    else keys[i] = mix(keys[i] ^ i);
  }
  std::vector<std::uint64_t> sorted = keys;
  const auto last = sorted.begin() + std::max<std::ptrdiff_t>(std::llround(fraction * static_cast<double>(keys.size())), 1) - 1;
  std::nth_element(sorted.begin(), last, sorted.end());
  std::vector<std::size_t> kept;
  std::vector<std::size_t> held_out;
  for (std::size_t i = 0; i < keys.size(); ++i) (keys[i] <= *last ? held_out : kept).push_back(i);
  if (kept.empty()) throw std::runtime_error("no point is left after the holdout; lower -holdout or -holdout_block");
  return {points.select(kept), points.select(held_out)};
}

Points clustered_subset(const Points &points, const Frame &frame, std::size_t count)
{
  std::vector<Position> positions(points.size());
  for (std::size_t i = 0; i < positions.size(); ++i) positions[i] = frame.position(points, i);
  std::vector<std::size_t> indices(points.size());
  std::iota(indices.begin(), indices.end(), 0);
  std::vector<std::size_t> taken;
  collect_groups(indices, positions, count / 12, taken); // a group has 8 to 16 points
  return points.select(taken);
}

} // namespace kriging
