#include "points.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <map>
#include <numbers>
#include <stdexcept>

#include "gp/precision.hpp"

namespace kriging {
namespace {

constexpr double earth_radius = 6371; // km
constexpr double degree = std::numbers::pi / 180;

// Narrows the longitudes to the arc that leaves out the widest gap between the points.
void narrow_longitudes(const Points &points, GridAxis &longitudes)
{
  std::vector<std::pair<double, double>> around; // in [-180, 180], and as given
  for (std::size_t i = 0; i < points.size(); ++i)
    around.emplace_back(std::remainder(points.coordinates[points.dim * i], 360), points.coordinates[points.dim * i]);
  std::sort(around.begin(), around.end());
  double widest = around.front().first + 360 - around.back().first;
  double start = around.front().second;
  for (std::size_t i = 1; i < around.size(); ++i) {
    if (around[i].first - around[i - 1].first <= widest) continue;
    widest = around[i].first - around[i - 1].first;
    start = around[i].second;
  }
  // Data from all around the globe keep the user's own cut.
  if (longitudes.high - longitudes.low <= std::min(360.0, 360 - widest + 20)) return;
  longitudes.low = start;
  longitudes.high = start + 360 - widest;
}

// The finalizer of SplitMix64: the same random order on every machine, which std::shuffle does not promise.
std::uint64_t mix(std::uint64_t bits)
{
  bits += 0x9e3779b97f4a7c15U;
  bits = (bits ^ (bits >> 30U)) * 0xbf58476d1ce4e5b9U;
  bits = (bits ^ (bits >> 27U)) * 0x94d049bb133111ebU;
  return bits ^ (bits >> 31U);
}

// Where blocks are cut: on the globe, by the place in space, whatever the time or depth.
std::vector<double> position(const Points &points, std::size_t i, bool geographic)
{
  const double *x = &points.coordinates[i * points.dim];
  if (!geographic) {
    std::vector<double> place(x, x + points.dim);
    place.resize(std::max<std::size_t>(points.dim, 3));
    return place;
  }
  const double longitude = std::remainder(x[0], 360) * degree;
  const double ring = earth_radius * std::cos(x[1] * degree);
  return {ring * std::cos(longitude), ring * std::sin(longitude), earth_radius * std::sin(x[1] * degree)};
}

// For each point, the first that it may be a copy of: in single precision, with its longitude as it is written or within one turn.
std::vector<std::size_t> first_alike(const Points &points, bool geographic)
{
  std::map<std::vector<double>, std::size_t> seen;
  const auto first_with = [&](std::vector<double> row, std::size_t otherwise) {
    for (double &number : row) number = h2::gp::to_bits(number, h2::gp::single_bits);
    return seen.emplace(std::move(row), otherwise).first->second;
  };
  std::vector<std::size_t> firsts;
  for (std::size_t i = 0; i < points.size(); ++i) {
    std::vector<double> row(&points.coordinates[i * points.dim], &points.coordinates[i * points.dim] + points.dim);
    row.push_back(points.values[i]);
    firsts.push_back(first_with(row, i));
    if (!geographic) continue;
    if (firsts[i] != i) {
      firsts[i] = firsts[firsts[i]];
      continue;
    }
    row[0] = std::remainder(row[0], 360);
    firsts[i] = first_with(row, i);
  }
  return firsts;
}

} // namespace

Points Points::select(const std::vector<std::size_t> &indices) const
{
  const auto rows = [&](const std::vector<double> &all) {
    const std::size_t width = all.size() / size();
    std::vector<double> chosen;
    for (const std::size_t i : indices) chosen.insert(chosen.end(), all.data() + i * width, all.data() + (i + 1) * width);
    return chosen;
  };
  return {dim, rows(coordinates), rows(covariates), rows(values), rows(noise), parts, rows(part_covariates)};
}

std::vector<GridAxis> extent_of(const Points &points, bool geographic)
{
  std::vector<GridAxis> extent;
  for (std::size_t axis = 0; axis < points.dim; ++axis) {
    GridAxis &side = extent.emplace_back(GridAxis{1, points.coordinates[axis], points.coordinates[axis]});
    for (std::size_t i = 1; i < points.size(); ++i) {
      side.low = std::min(side.low, points.coordinates[i * points.dim + axis]);
      side.high = std::max(side.high, points.coordinates[i * points.dim + axis]);
    }
  }
  if (geographic) narrow_longitudes(points, extent[0]);
  return extent;
}

Split hold_out(const Points &points, bool geographic, double fraction, double block, std::uint64_t seed)
{
  // The points of a block share a random key, and those with the lowest keys are held out.
  std::vector<std::uint64_t> keys(points.size(), mix(seed));
  const std::vector<std::size_t> originals = first_alike(points, geographic);
  for (std::size_t i = 0; i < keys.size(); ++i) {
    if (block > 0)
      for (const double x : position(points, i, geographic))
        keys[i] = mix(keys[i] ^ std::bit_cast<std::uint64_t>(std::floor(x / block) + 0.0));
    else keys[i] = mix(keys[i] ^ originals[i]);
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

} // namespace kriging
