// The integrals over panels, against closed forms and brute force.
#include "bem/integrals.hpp"

#include <gtest/gtest.h>

#include <numbers>
#include <random>

namespace {

using namespace h2::bem;
using Triangles = std::vector<Triangle>;

Triangles refined(const Triangles &triangles, int times)
{
  if (times == 0) return triangles;
  Triangles pieces;
  for (const Triangle &t : triangles) {
    const Triangle middle{{midpoint(t[0], t[1]), midpoint(t[1], t[2]), midpoint(t[2], t[0])}};
    for (int k = 0; k < 3; ++k) pieces.push_back({{t[k], middle[k], middle[k + 2]}});
    pieces.push_back(middle);
  }
  return refined(pieces, times - 1);
}

// The double integral of 1/r, with no shortcut for distance.
double energy(const Triangles &first, const Triangles &second)
{
  double sum = 0;
  for (const Triangle &a : first)
    for (const Triangle &b : second) sum += a.area() * b.area() * mutual_potential(a, b, HUGE_VAL);
  return sum;
}

Triangles rectangle(double a, double b, double height, bool other_diagonal = false)
{
  const Point p{0, 0, height}, q{a, 0, height}, r{a, b, height}, s{0, b, height};
  return other_diagonal ? Triangles{{{p, q, s}}, {{q, r, s}}} : Triangles{{{p, q, r}}, {{p, r, s}}};
}

// The same double integral for two a x b rectangles, one straight above the other.
double rectangle_energy(long double a, long double b, long double h)
{
  const auto primitive = [h](long double x, long double y) {
    const long double r = std::sqrt(x * x + y * y + h * h);
    const auto term = [h](long double u, long double v) {
      return v == 0 && h == 0 ? 0 : (v * v - h * h) * u / 2 * std::asinh(u / std::hypot(v, h));
    };
    return term(x, y) + term(y, x) - x * y * h * std::atan2(x * y, h * r) - r * (r * r - 3 * h * h) / 6;
  };
  return static_cast<double>(4 * (primitive(a, b) - primitive(a, 0) - primitive(0, b) + primitive(0, 0)));
}

TEST(Integrals, PotentialMatchesBruteForce)
{
  const Triangle t{{Point{0.1, 0.2, 0.3}, Point{1.3, -0.2, 0.5}, Point{0.4, 0.9, -0.1}}};
  const Point normal = unit(t.vector_area());
  const Triangles pieces = refined({t}, 7);
  for (const Point x : {t.centroid() + 0.05 * normal, t.centroid() - 2 * normal, t[0] + 0.1 * normal, midpoint(t[1], t[2]) - 0.1 * normal,
                        t[1] + 0.5 * (t[1] - t[0]), t[0] + t[1] - t[2], Point{300, -200, 100}}) {
    double sum = 0;
    for (const Triangle &piece : pieces)
      for (int k = 0; k < 3; ++k) sum += 1 / norm(x - midpoint(piece.centroid(), piece[k]));
    EXPECT_NEAR(ChargedPanel(t).potential(x) * 3 * pieces.size() / sum, 1, 1e-7);
  }
}

TEST(Integrals, PotentialOnTheTriangleMatchesClosedForms)
{
  const ChargedPanel half_square(rectangle(1, 1, 0)[0]);
  EXPECT_NEAR(half_square.potential({0, 0, 0}), 2 * std::asinh(1), 1e-13);
  EXPECT_NEAR(half_square.potential({0.5, 0.5, 0}), 4 * std::asinh(1), 1e-13);
}

TEST(Integrals, DoubleIntegralsHoldForSliversAndThinGaps)
{
  for (const double width : {1.0, 1e-2, 1e-4})
    for (const double gap : {0.0, 1e-7, 1e-4, 1e-2, 0.5}) {
      const Triangles below = refined(rectangle(1, width, 0), 1), above = refined(rectangle(1, width, gap, gap > 0), 1);
      EXPECT_NEAR(energy(below, above) / rectangle_energy(1, width, gap), 1, 1e-8) << "width " << width << ", gap " << gap;
    }
}

TEST(Integrals, DoubleIntegralsAddUpAtAnyAngleAndScale)
{
  for (const double s : {1e-9, 1.0, 1e9}) {
    const Triangles floor{{{Point{0, 0, 0}, Point{s, 0, 0}, Point{0.3 * s, s, 0}}}};
    const Triangles wall{{{Point{s, 0, 0}, Point{0, 0, 0}, Point{2 * s, 0.2 * s, 0.1 * s}}}};
    EXPECT_NEAR(energy(refined(floor, 2), refined(wall, 1)) / energy(floor, wall), 1, 1e-5);
  }
}

// The pieces meet in other ways than the whole, and most lie apart.
TEST(Integrals, DoubleIntegralsAddUpForTiltedCrossingAndUnequalPairs)
{
  const Triangle floor{{Point{0, 0, 0}, Point{1, 0, 0}, Point{0.3, 1, 0}}};
  for (const double size : {1.0, 0.02})
    for (const double gap : {-1e-5, 0.0, 1e-5, 0.05})
      for (const double tilt : {0.0, 1e-4, 0.7}) {
        const Point corner{0.4, -0.01, gap};
        const Triangle roof{{corner, corner + size * Point{-0.5, 0.6, tilt}, corner + size * Point{0.6, 0.7, 0.3 * tilt}}};
        const double pieces = energy(refined({roof}, 1), refined({floor}, 1)) / (roof.area() * floor.area());
        SCOPED_TRACE(testing::Message() << "size " << size << ", gap " << gap << ", tilt " << tilt);
        EXPECT_NEAR(mutual_potential(roof, floor, HUGE_VAL) / pieces, 1, 1e-9);
        EXPECT_NEAR(mutual_potential(floor, roof, HUGE_VAL) / pieces, 1, 1e-9);
        EXPECT_NEAR(mutual_potential(roof, floor, 4) / pieces, 1, 1e-5);
      }
}

// Kinks fall anywhere on these, also where the two rules of an adaptive pair happen to agree.
TEST(Integrals, RandomClosePairsKeepFiveDigits)
{
  std::mt19937 engine(1);
  const auto random = [&] { return static_cast<double>(engine()) / std::mt19937::max() * 2 - 1; };
  for (int trial = 0; trial < 1000; ++trial) {
    const double width = trial % 3 == 0 ? std::pow(10, 1.5 * random() - 1.5) : 1;
    const double gap = std::pow(10, 3 * random() - 3.5);
    const double tilt = trial % 2 == 0 ? std::pow(10, 2 * random() - 2) : 0;
    Triangle lower;
    Triangle upper;
    for (Point &p : lower.corners) p = {random(), width * random(), 0};
    for (Point &p : upper.corners) p = {random(), width * random(), gap + tilt * width * random()};
    if (ChargedPanel(upper).distance(lower.centroid()) > lower.radius()) continue;
    EXPECT_NEAR(mutual_potential(lower, upper, 4) / mutual_potential(upper, lower, HUGE_VAL), 1, 1e-5) << "trial " << trial;
  }
}

// Trapezoids and triangles of any slenderness, anywhere near each other.
TEST(Integrals, QuadrilateralsAndGaussRulesAgreeWithTheirTriangles)
{
  std::mt19937 engine(2);
  const auto random = [&] { return static_cast<double>(engine()) / std::mt19937::max() * 2 - 1; };
  const auto random_panel = [&](double spread) {
    const auto anywhere = [&] { return Point{random(), random(), random()}; };
    const Point start = spread * anywhere();
    const Point along = unit(anywhere());
    const Point across = std::pow(10, random() - 1) * unit(cross(along, anywhere()));
    const Panel whole = Triangle{{start, start + along, start + along + across}};
    return whole.piece({std::max(random(), 0.0), 1}, {});
  };
  int by_gauss = 0;
  for (int trial = 0; trial < 500; ++trial) {
    const Panel a = random_panel(0);
    const Panel b = random_panel(trial % 2 == 0 ? 0.1 : 2);
    const double exact = energy(a.triangles(), b.triangles()) / (a.area() * b.area());
    EXPECT_NEAR(mutual_potential(a, b, 4) / exact, 1, 1e-5) << "trial " << trial;
    const auto quick = GaussPanel(a).mean(GaussPanel(b), {}, 4);
    EXPECT_NEAR(quick.value_or(exact) / exact, 1, 5e-5) << "trial " << trial;
    by_gauss += quick ? 1 : 0;
  }
  EXPECT_GT(by_gauss, 250);
}

TEST(Integrals, TheFieldIsTheSlopeOfThePotential)
{
  const ChargedPanel charge(Panel({0, 0, 0}, {2, 0, 1}, {1.6, 1, 0.8}, {0.2, 0.7, 0.1}));
  const Point way{0.3, -0.5, 0.8};
  for (const Point x : {Point{1, 0.5, 0.51}, Point{1, 0.5, 0.49}, Point{-1, 0, -0.5}, Point{4, 3, -2}}) {
    double field = 0;
    charge.evaluate({&x, 1}, {&way, 1}, {&field, 1});
    EXPECT_NEAR(field, (charge.potential(x - 1e-5 * way) - charge.potential(x + 1e-5 * way)) / 2e-5, 1e-8);
  }
}

TEST(Integrals, FluxesKeepGausssLaw)
{
  const Point a{0, 0, 0}, b{1, 0, 0}, c{0.2, 1, 0}, d{0.3, 0.3, 0.7};
  const Triangles walls{{{a, c, b}}, {{a, b, d}}, {{b, c, d}}, {{c, a, d}}};
  const Panel whole = walls[0];
  const auto lifted = [&](double z) { return Panel(Triangle{{Point{0.2, 0.1, z}, Point{0.6, 0.1, z}, Point{0.3, 0.5, z}}}); };
  const Panel half_inside({0.3, 0.2, -0.1}, {0.4, 0.2, -0.1}, {0.4, 0.2, 0.1}, {0.3, 0.2, 0.1});
  for (const auto &[source, share] : {std::pair(whole, 0.5), std::pair(whole.piece({0.9, 1}, {0.2, 0.21}), 0.5),
                                      std::pair(lifted(1e-5), 1.0), std::pair(lifted(-1e-5), 0.0), std::pair(half_inside, 0.5)}) {
    double sum = 0;
    for (const Triangle &wall : refined(walls, 1)) sum += flux(wall, source, 4);
    EXPECT_NEAR(sum, 4 * std::numbers::pi * share, 1e-5);
  }
}

} // namespace
