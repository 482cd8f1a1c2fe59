#include "mat/distance_bins.hpp"

#include "core/simd_targets.hpp"

#include <bit>

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "mat/distance_bins.cpp"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace h2::bins::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

// Twice the distance of x from an interval, squared.
HWY_INLINE Real square_outside(Real x, Real centre, Real half)
{
  const Real outside = std::abs(x - centre) - half, twice = outside + std::abs(outside);
  return twice * twice;
}

// Bare coordinates, whose loop the compiler vectorizes.
template <int dim>
HWY_INLINE void measure_packed(PointsView points, const Bounds &box, Real *HWY_RESTRICT distances)
{
  Real centre[dim], half[dim];
  for (int k = 0; k < dim; ++k) half[k] = box.side(k) / 2, centre[k] = box.low(k) + half[k];
  for (Index i = 0; i < points.size; ++i) {
    Real sum = 0;
    H2_UNROLL for (int k = 0; k < dim; ++k) sum += square_outside(points.records[dim * i + k], centre[k], half[k]);
    distances[i] = sum;
  }
}

void assign(PointsView points, const Bounds &box, Real *HWY_RESTRICT distances, std::uint8_t *HWY_RESTRICT bins)
{
  const Index n = points.size;
  if (points.stride == 2 && box.dim() == 2) measure_packed<2>(points, box, distances);
  else if (points.stride == 3 && box.dim() == 3) measure_packed<3>(points, box, distances);
  else {
    std::fill_n(distances, n, 0.0);
    for (Index k = 0; k < box.dim(); ++k) {
      const Real half = box.side(k) / 2, centre = box.low(k) + half;
      for (Index i = 0; i < n; ++i) distances[i] += square_outside(points[i][k], centre, half);
    }
  }
  // Positive doubles are ordered as their bits are, of which the leading ones are a logarithm.
  Index least = std::numeric_limits<Index>::max(), most = 0;
  for (Index i = 0; i < n; ++i) {
    const auto bits = __builtin_bit_cast(Index, distances[i]);
    least = bits < least ? bits : least, most = bits > most ? bits : most;
  }
  const auto nearest = __builtin_bit_cast(Real, least);
  const Index top = __builtin_bit_cast(Index, __builtin_bit_cast(Real, most) - nearest) >> 50;
  for (Index i = 0; i < n; ++i) {
    const Index bin = top - (__builtin_bit_cast(Index, distances[i] - nearest) >> 50);
    bins[i] = static_cast<std::uint8_t>(bin < DistanceBins::count ? bin : DistanceBins::count - 1);
  }
}

// Reads whole vectors of bins.
void find(const std::uint8_t *bins, Index first, Index end, Index wanted, Index *members)
{
  const hn::CappedTag<std::int8_t, 64> tag;
  const auto below = hn::Set(tag, static_cast<std::int8_t>(first - 1)), above = hn::Set(tag, static_cast<std::int8_t>(end));
  for (Index i = 0; wanted > 0; i += static_cast<Index>(hn::Lanes(tag))) {
    const auto values = hn::LoadU(tag, reinterpret_cast<const std::int8_t *>(bins + i));
    std::uint8_t bytes[8] = {};
    hn::StoreMaskBits(tag, hn::And(hn::Gt(values, below), hn::Lt(values, above)), bytes);
    std::uint64_t mask = 0;
    H2_UNROLL for (unsigned byte = 0; byte < 8; ++byte) mask |= std::uint64_t{bytes[byte]} << (8 * byte);
    for (; mask != 0 && wanted > 0; mask &= mask - 1, --wanted) *members++ = i + std::countr_zero(mask);
  }
}

} // namespace h2::bins::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace h2 {
namespace bins {

HWY_EXPORT(assign);
HWY_EXPORT(find);

} // namespace bins

void DistanceBins::sort(PointsView points, const Bounds &box)
{
  using namespace bins;
  constexpr Index widest_vector = 64;
  if (length(distances_) < points.size) distances_.resize(points.size), bins_.assign(points.size + widest_vector, 0);
  HWY_DYNAMIC_DISPATCH(assign)(points, box, distances_.data(), bins_.data());
  sizes_ = {};
  for (Index i = 0; i < points.size; ++i) ++sizes_[i & 1][bins_[i]];
}

void DistanceBins::first_members(Index first, Index end, Index wanted, std::vector<Index> &members) const
{
  using namespace bins;
  members.resize(wanted);
  HWY_DYNAMIC_DISPATCH(find)(bins_.data(), first, end, wanted, members.data());
}

} // namespace h2
#endif
