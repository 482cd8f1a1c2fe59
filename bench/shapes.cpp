#include "shapes.hpp"

#include <cmath>
#include <numbers>

namespace bench {
namespace {

using std::numbers::pi;

constexpr size_t town_count = 40;
constexpr size_t track_count = 40;
constexpr size_t borehole_count = 100;
constexpr size_t visits_a_station = 40;
constexpr size_t outlier_period = 200;
constexpr Point wing_axes{1, 0.4, 0.1};

Point in_cube(Random &random, size_t dim)
{
  Point point{};
  for (size_t axis = 0; axis < dim; axis++) point[axis] = random.uniform();
  return point;
}

std::vector<Point> sites_in_square(Random &random, size_t count)
{
  std::vector<Point> sites(count);
  for (Point &site : sites) site = in_cube(random, 2);
  return sites;
}

Point scattered_about(Random &random, const Point &centre, double width)
{
  return {centre[0] + width * random.normal(), centre[1] + width * random.normal()};
}

Point on_sphere(double height, double angle)
{
  const double radius = std::sqrt(1 - height * height);
  return {radius * std::cos(angle), radius * std::sin(angle), height};
}

Sampler uniform(Random &random, size_t, size_t dim)
{
  return [&random, dim](size_t) { return in_cube(random, dim); };
}

Sampler sphere(Random &random, size_t, size_t)
{
  return [&random](size_t) {
    const double height = 2 * random.uniform() - 1;
    return on_sphere(height, 2 * pi * random.uniform());
  };
}

// Fibonacci's lattice.
Sampler even_sphere(Random &, size_t size, size_t)
{
  return [size](size_t i) {
    const auto place = static_cast<double>(i);
    return on_sphere(1 - (2 * place + 1) / static_cast<double>(size), 2 * pi * place / std::numbers::phi);
  };
}

Sampler wing(Random &, size_t size, size_t)
{
  return [size](size_t i) { return on_wing(i, size); };
}

// Heavy tails: each coordinate is Cauchy, of scale 0.05.
Sampler cauchy(Random &random, size_t, size_t)
{
  return [&random](size_t) {
    const auto coordinate = [&] { return 0.05 * std::tan(pi * (random.uniform() - 0.5)); };
    return Point{coordinate(), coordinate()};
  };
}

// As many points in each of six decades of distance from the origin.
Sampler graded(Random &random, size_t, size_t)
{
  return [&random](size_t) { return scattered_about(random, {}, 0.3 * random.log_uniform(1e-6, 1)); };
}

// Normal clusters of unequal widths and populations.
Sampler towns(Random &random, size_t, size_t)
{
  const std::vector<Point> centres = sites_in_square(random, town_count);
  std::vector<double> widths(town_count);
  for (double &width : widths) width = random.log_uniform(1e-4, 1e-1);
  return [&random, centres, widths](size_t) {
    const auto town = static_cast<size_t>(town_count * std::pow(random.uniform(), 2));
    return scattered_about(random, centres.at(town), widths.at(town));
  };
}

// Straight segments that cross.
Sampler tracks(Random &random, size_t, size_t)
{
  return [&random, ends = sites_in_square(random, 2 * track_count)](size_t i) {
    const Point &from = ends[i % track_count];
    const Point &to = ends[track_count + i % track_count];
    const double along = random.uniform();
    return Point{std::lerp(from[0], to[0], along), std::lerp(from[1], to[1], along)};
  };
}

// Vertical lines through the unit cube.
Sampler boreholes(Random &random, size_t, size_t)
{
  return [&random, collars = sites_in_square(random, borehole_count)](size_t i) {
    Point point = collars[i % borehole_count];
    point[2] = random.uniform();
    return point;
  };
}

// Points that repeat exactly.
Sampler stations(Random &random, size_t size, size_t)
{
  return
      [&random, sites = sites_in_square(random, 1 + (size - 1) / visits_a_station)](size_t) { return sites[random.index(sites.size())]; };
}

// The unit square, and a few points up to 100 from its centre.
Sampler outliers(Random &random, size_t, size_t)
{
  return [&random](size_t i) {
    if (i % outlier_period != 0) return in_cube(random, 2);
    const double distance = 100 * random.uniform();
    const double angle = 2 * pi * random.uniform();
    return Point{0.5 + distance * std::cos(angle), 0.5 + distance * std::sin(angle)};
  };
}

// A square kilometre in map coordinates. The last point's are missing, and read as zeros.
Sampler stray(Random &random, size_t size, size_t)
{
  return [&random, size](size_t i) { return i + 1 == size ? Point{} : Point{5e5 + 1e3 * random.uniform(), 4e6 + 1e3 * random.uniform()}; };
}

} // namespace

double Random::uniform()
{
  return (static_cast<double>(engine_() >> 12U) + 0.5) * 0x1p-52;
}

double Random::log_uniform(double low, double high)
{
  return low * std::pow(high / low, uniform());
}

double Random::normal()
{
  const double radius = std::sqrt(-2 * std::log(uniform()));
  return radius * std::cos(2 * pi * uniform());
}

size_t Random::index(size_t count)
{
  return engine_() % count;
}

std::span<const Shape> shapes()
{
  static constexpr auto all = std::to_array<Shape>({
      {"uniform", 0, uniform},
      {"line", 1, uniform},
      {"square", 2, uniform},
      {"cube", 3, uniform},
      {"sphere", 3, sphere},
      {"even_sphere", 3, even_sphere},
      {"wing", 3, wing},
      {"cauchy", 2, cauchy},
      {"graded", 2, graded},
      {"towns", 2, towns},
      {"tracks", 2, tracks},
      {"boreholes", 3, boreholes},
      {"stations", 2, stations},
      {"outliers", 2, outliers},
      {"stray", 2, stray},
  });
  return all;
}

Point on_wing(size_t i, size_t size)
{
  constexpr double golden_angle = 2 * pi * (2 - std::numbers::phi);
  const double place = static_cast<double>(i) + 0.5;
  Point point = on_sphere(1 - 2 * place / static_cast<double>(size), golden_angle * place);
  for (size_t axis = 0; axis < 3; axis++) point[axis] *= wing_axes[axis];
  return point;
}

Point off_wing(const Point &foot, double distance)
{
  Point normal{};
  for (size_t axis = 0; axis < 3; axis++) normal[axis] = foot[axis] / (wing_axes[axis] * wing_axes[axis]);
  const double step = distance / std::hypot(normal[0], normal[1], normal[2]);
  Point point = foot;
  for (size_t axis = 0; axis < 3; axis++) point[axis] += step * normal[axis];
  return point;
}

} // namespace bench
