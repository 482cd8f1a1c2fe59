// The vectors of the SIMD loops. Highway includes this once for each instruction set, which its toggle tells apart.
#if defined(H2_SIMD_VECTORS) == defined(HWY_TARGET_TOGGLE)
  #ifdef H2_SIMD_VECTORS
    #undef H2_SIMD_VECTORS
  #else
    #define H2_SIMD_VECTORS
  #endif

  #include "core/simd.hpp"

  #include <bit>
  #include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace h2::simd::HWY_NAMESPACE {
namespace hn = hwy::HWY_NAMESPACE;

using Tag = hn::CappedTag<Real, padding>;
using Vector = hn::Vec<Tag>;
constexpr Tag tag;
constexpr hn::RebindToSigned<Tag> integers;
constexpr Index lanes = hn::MaxLanes(tag);

// A *key* is a positive number with its place in an array in its last bits. So no two are equal, and the least or largest tells its place.
constexpr Index place_bits = (Index{1} << 22) - 1;

HWY_INLINE Vector keys_of(Vector values, Index first_place)
{
  const Vector normal = hn::Min(hn::Max(values, hn::Set(tag, 1e-300)), hn::Set(tag, 1e300));
  return hn::BitCast(tag,
                     hn::Or(hn::AndNot(hn::Set(integers, place_bits), hn::BitCast(integers, normal)), hn::Iota(integers, first_place)));
}

HWY_INLINE Index place_in(Real key)
{
  return std::bit_cast<Index>(key) & place_bits;
}

HWY_INLINE Real total(Vector v)
{
  return hn::GetLane(hn::SumOfLanes(tag, v));
}

// Calls visit(tag, load, store) for each vector of a column of `rows` numbers, the last of which may be partial.
template <class Visit>
HWY_INLINE void along_column(Index rows, Visit &&visit)
{
  Index i = 0;
  const auto with = [&](auto d) HWY_ATTR {
    visit(
        d, [&](const Real *from) HWY_ATTR { return hn::LoadU(d, from + i); },
        [&](auto value, Real *to) HWY_ATTR { hn::StoreU(value, d, to + i); });
  };
  for (; i + lanes <= rows; i += lanes) with(tag);
  #if HWY_TARGET == HWY_AVX3
  if (const auto mask = hn::FirstN(tag, rows - i); i < rows)
    visit(
        tag, [&](const Real *from) HWY_ATTR { return hn::MaskedLoad(mask, tag, from + i); },
        [&](Vector value, Real *to) HWY_ATTR { hn::BlendedStore(value, mask, tag, to + i); });
  #else
  for (; i < rows; ++i) with(hn::CappedTag<Real, 1>());
  #endif
}

} // namespace h2::simd::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
