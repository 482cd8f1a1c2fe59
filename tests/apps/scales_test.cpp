// The ticks of axes and the ranges of colour bars.
#include "picture/axis.hpp"
#include "picture/color_scale.hpp"

#include <gtest/gtest.h>

#include <cmath>
#include <numeric>
#include <set>

using namespace picture;

namespace {

std::string labels(double low, double high, Unit unit = Unit::plain)
{
  std::string all;
  for (const Tick &tick : round_ticks({"", low, high, unit}, 5)) all += (all.empty() ? "" : " ") + tick.label;
  return all;
}

TEST(Ticks, are_round_and_have_the_digits_that_tell_them_apart)
{
  EXPECT_EQ(labels(0, 1), "0 0.2 0.4 0.6 0.8 1.0");
  EXPECT_EQ(labels(-7708, -9), "−6000 −4000 −2000");
  EXPECT_EQ(labels(979000.1, 979000.32), "979000.10 979000.15 979000.20 979000.25 979000.30");
  EXPECT_EQ(labels(-1.1e-9, 2.3e-9), "−1×10⁻⁹ 0 1×10⁻⁹ 2×10⁻⁹");
  EXPECT_EQ(labels(2.5, 2.5), "2.5");
  EXPECT_EQ(labels(0, 0), "0");
}

TEST(Ticks, name_the_hemisphere)
{
  EXPECT_EQ(labels(170, 190, Unit::longitude), "170°E 175°E 180° 175°W 170°W");
  EXPECT_EQ(labels(-90, 90, Unit::latitude), "60°S 0° 60°N");
}

TEST(Ticks, lie_on_the_axis_and_differ_at_every_scale)
{
  for (int size = -99; size < 100; size += 3)
    for (int narrowness = 0; narrowness < 12; ++narrowness) {
      const double low = 1.7 * std::pow(10, size), high = low * (1 + 2.3 * std::pow(10, -narrowness));
      std::set<std::string> seen;
      for (const Tick &tick : round_ticks({"", low, high}, 5)) {
        EXPECT_NEAR(tick.fraction, 0.5, 0.501);
        EXPECT_TRUE(seen.insert(tick.label).second) << tick.label;
      }
      EXPECT_GE(seen.size(), 2) << low << " to " << high;
    }
}

Range shown(const std::vector<double> &values)
{
  return ColorScale(Palette::level, bulk_range(values), full_range(values)).shown();
}

TEST(Colors, span_all_values_but_an_outlier)
{
  for (const int count : {20, 5000}) {
    std::vector<double> values(count);
    std::iota(values.begin(), values.end(), 1);
    EXPECT_EQ(shown(values).low, 1);
    EXPECT_EQ(shown(values).high, count);
    values[3] = 1e9;
    EXPECT_LT(shown(values).high, 1.3 * count);
  }
}

TEST(Colors, take_a_constant)
{
  const ColorScale scale(Palette::level, {4, 4}, {4, 4});
  for (const double channel : scale(4)) EXPECT_NEAR(channel, 0.5, 0.5);
}

} // namespace
