#include "mat/compress/sample_loops.hpp"

#include "core/simd_targets.hpp"

#include <bit>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "mat/compress/sample_loops.cpp"
#include <hwy/foreach_target.h>

#include "core/simd_vectors.hpp"

HWY_BEFORE_NAMESPACE();
namespace h2::sampling::HWY_NAMESPACE {
using namespace simd::HWY_NAMESPACE;

Index extend_outline(const Axes &given, const Real *chosen, Index place, const Real *weights, Real *gaps, Real *nearest)
{
  const Axes points = given; // which no store can change
  const Vector own = hn::Set(tag, static_cast<Real>(place));
  Vector best = hn::Zero(tag);
  for (Index i = 0; i < points.size; i += lanes) {
    Vector square = hn::Zero(tag);
    for (Index k = 0; k < points.dim; ++k) {
      const Vector d = hn::Sub(hn::LoadU(tag, points.values + k * points.stride + i), hn::Set(tag, chosen[k]));
      square = hn::MulAdd(d, d, square);
    }
    const Vector before = hn::LoadU(tag, gaps + i), gap = hn::Min(square, before), weight = hn::LoadU(tag, weights + i);
    hn::StoreU(hn::IfThenElse(hn::Lt(square, before), own, hn::LoadU(tag, nearest + i)), tag, nearest + i);
    hn::StoreU(gap, tag, gaps + i);
    best = hn::Max(best, hn::IfThenElseZero(hn::Gt(weight, hn::Zero(tag)), keys_of(hn::Mul(gap, weight), i)));
  }
  return place_in(hn::GetLane(hn::MaxOfLanes(tag, best)));
}

void rate(const Axes &points, const Real *need, const Real *spacing, Real focus, const Bounds &box, const Merit &merit, Ratings ratings)
{
  const Vector softening = hn::Set(tag, merit.softening), nearest = hn::Set(tag, merit.nearest_square);
  for (Index i = 0; i < points.size; i += lanes) {
    Vector square = softening;
    for (Index k = 0; k < points.dim; ++k) {
      const Vector x = hn::LoadU(tag, points.values + k * points.stride + i);
      const Vector beyond = hn::Sub(x, hn::Min(hn::Max(x, hn::Set(tag, box.low(k))), hn::Set(tag, box.high(k))));
      square = hn::MulAdd(beyond, beyond, square);
    }
    const Vector ratio = hn::Div(nearest, square), twice = hn::Mul(ratio, ratio), gap = hn::LoadU(tag, spacing + i);
    hn::StoreU(hn::Mul(hn::Mul(hn::LoadU(tag, need + i), hn::Set(tag, focus)), merit.is_steep ? hn::Mul(twice, twice) : ratio), tag,
               ratings.merits + i);
    hn::StoreU(hn::Div(hn::Mul(gap, gap), square), tag, ratings.holes + i);
    hn::StoreU(hn::IfThenElse(hn::FirstN(tag, points.size - i), square, hn::Set(tag, infinity)), tag, ratings.squares + i);
  }
}

// Positive numbers are ordered as their bits are, of which the leading ones are a logarithm. So those are found one by one.
Real reached_by(std::span<const Real> merits, Index count)
{
  constexpr int unused_bits = 50;
  Index bits = 0;
  for (int bit = 62; bit >= unused_bits; --bit) {
    const Vector trial = hn::Set(tag, std::bit_cast<Real>(bits | Index{1} << bit));
    Index reaching = 0;
    for (Index i = 0; i < length(merits) && reaching < count; i += lanes)
      reaching += static_cast<Index>(hn::CountTrue(tag, hn::Ge(hn::LoadU(tag, &merits[i]), trial)));
    if (reaching >= count) bits |= Index{1} << bit;
  }
  return std::bit_cast<Real>(bits);
}

Index list_wanted(Ratings ratings, Index size, Real merit, Real hole, Index *places)
{
  Index count = 0;
  for (Index i = 0; i < size; i += lanes) {
    const auto reaches = [&](const Real *values, Real least) HWY_ATTR { return hn::Ge(hn::LoadU(tag, values + i), hn::Set(tag, least)); };
    const auto is_wanted = hn::And(hn::Or(reaches(ratings.merits, merit), reaches(ratings.holes, hole)), hn::FirstN(tag, size - i));
    count += static_cast<Index>(hn::CompressStore(hn::Iota(integers, i), hn::RebindMask(integers, is_wanted), integers, places + count));
  }
  return count;
}

Index place_of_least(const Real *squares, Index size)
{
  Vector least = hn::Set(tag, infinity);
  for (Index i = 0; i < size; i += lanes) least = hn::Min(least, keys_of(hn::LoadU(tag, squares + i), i));
  const Index place = place_in(hn::GetLane(hn::MinOfLanes(tag, least)));
  return squares[place] < infinity ? place : none;
}

} // namespace h2::sampling::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace h2::sampling {

HWY_EXPORT(extend_outline);
Index extend_outline(const Axes &points, const Real *chosen, Index place, const Real *weights, Real *gaps, Real *nearest)
{
  return HWY_DYNAMIC_DISPATCH(extend_outline)(points, chosen, place, weights, gaps, nearest);
}

HWY_EXPORT(rate);
void rate(const Axes &points, const Real *need, const Real *spacing, Real focus, const Bounds &box, const Merit &merit, Ratings ratings)
{
  HWY_DYNAMIC_DISPATCH(rate)(points, need, spacing, focus, box, merit, ratings);
}

HWY_EXPORT(reached_by);
Real reached_by(std::span<const Real> merits, Index count)
{
  return HWY_DYNAMIC_DISPATCH(reached_by)(merits, count);
}

HWY_EXPORT(list_wanted);
Index list_wanted(Ratings ratings, Index size, Real merit, Real hole, Index *places)
{
  return HWY_DYNAMIC_DISPATCH(list_wanted)(ratings, size, merit, hole, places);
}

HWY_EXPORT(place_of_least);
Index place_of_least(const Real *squares, Index size)
{
  return HWY_DYNAMIC_DISPATCH(place_of_least)(squares, size);
}

} // namespace h2::sampling
#endif
