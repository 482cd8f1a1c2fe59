// A RadialTable as a vectorized function of the squared distance. Highway includes this once for each instruction set.
#if defined(H2_LOOKUP) == defined(HWY_TARGET_TOGGLE)
  #ifdef H2_LOOKUP
    #undef H2_LOOKUP
  #else
    #define H2_LOOKUP
  #endif

  #include "kernels/radial_table.hpp"
  #include "kernels/sweeps.hpp"

HWY_BEFORE_NAMESPACE();
namespace h2::lookup::HWY_NAMESPACE {
using namespace sweeps::HWY_NAMESPACE;

using Integers = hn::RebindToSigned<Tag>;
using Places = hn::Vec<Integers>;
constexpr Integers integers;

HWY_INLINE Places count_of(Vector u)
{
  const hn::RebindToUnsigned<Tag> bits;
  return hn::BitCast(integers, hn::ShiftRight<RadialTable::root_shift>(hn::BitCast(bits, u)));
}

// With its exponent and the first bit after it replaced by those of 1, u lies in [1, 1.5).
HWY_INLINE Vector place_in_root(Vector u)
{
  const Vector low_bits = hn::BitCast(tag, hn::Set(integers, (Index{1} << RadialTable::root_shift) - 1));
  return hn::MulSub(hn::OrAnd(splat(1), u, low_bits), splat(4), splat(5));
}

inline HWY_NOINLINE Vector gather_value(const RadialTable &table, Index part, Vector u)
{
  const Places zero = hn::Zero(integers);
  Places piece = hn::Min(hn::Max(hn::Sub(count_of(u), hn::Set(integers, table.first)), zero), hn::Set(integers, table.roots - 1));
  Vector t = place_in_root(u);
  while (table.pieces() > table.roots) {
    const Places halves = hn::GatherIndex(integers, table.halves.data(), piece);
    const auto descends = hn::Gt(halves, zero);
    if (hn::AllFalse(integers, descends)) break;
    const auto is_right = hn::Ge(t, hn::Zero(tag));
    piece = hn::IfThenElse(descends, hn::Add(halves, hn::IfThenElseZero(hn::RebindMask(integers, is_right), hn::Set(integers, 1))), piece);
    t = hn::IfThenElse(hn::RebindMask(tag, descends), hn::MulAdd(t, splat(2), hn::IfThenElse(is_right, splat(-1), splat(1))), t);
  }
  Vector value = hn::Zero(tag);
  for (Index k = table.terms - 1; k >= 0; --k) value = hn::MulAdd(value, t, hn::GatherIndex(tag, table.row(part, k), piece));
  return hn::IfThenElse(hn::Eq(u, hn::Zero(tag)), splat(part == 0 ? std::real(table.at_zero) : std::imag(table.at_zero)), value);
}

class Lookup {
public:
  Lookup(const RadialTable &table, Index part)
      : table_(&table), part_(part), factor_(table.factor()), terms_(table.terms), stride_(table.pieces())
  {
  }

  HWY_INLINE void start(Group &v) const { H2_UNROLL for (Vector &s : v) s = hn::Mul(s, splat(factor_)); }

  #if HWY_TARGET == HWY_AVX3

  // Gathering from memory is slow, but one instruction picks among 16 numbers in two registers. So the coefficients come from a
  // window of 16 roots, a factor of 16 in the distance, which moves when a group leaves it.
  HWY_INLINE void finish(const Group &u, Group &values)
  {
    Places places[group];
    const auto locate = [&]() HWY_ATTR {
      H2_EACH_COLUMN places[w] = hn::Sub(count_of(u[w]), hn::Set(integers, window_.count));
      return is_outside(hn::Or(hn::Or(places[0], places[1]), hn::Or(places[2], places[3])));
    };
    bool needs_care = locate();
    if (HWY_UNLIKELY(needs_care)) {
      window_ = window_for(*table_, part_, hn::Max(hn::Max(u[0], u[1]), hn::Max(u[2], u[3])));
      needs_care = locate();
    }
    Group t;
    const Real *row = window_.top_row;
    H2_EACH_COLUMN t[w] = place_in_root(u[w]), values[w] = pick(row, places[w]);
    for (Index k = terms_ - 1; k > 0; --k) {
      row -= stride_;
      H2_EACH_COLUMN values[w] = hn::MulAdd(values[w], t[w], pick(row, places[w]));
    }
    if (HWY_LIKELY(!needs_care && window_.halved == 0)) return;
    H2_EACH_COLUMN
    {
      const Places halved =
          hn::And(hn::Set(integers, window_.halved), hn::Set(integers, 1) << hn::And(places[w], hn::Set(integers, width - 1)));
      if (!hn::AllTrue(integers, hn::Eq(halved, hn::Zero(integers)))) values[w] = gather_value(*table_, part_, u[w]);
      else if (is_outside(places[w])) values[w] = with_strays(*table_, part_, u[w], places[w], values[w]);
    }
  }

private:
  static constexpr Index width = RadialTable::least_roots - 1;

  struct Window {
    Index count = -width; // of its first root
    Index halved = 0;     // a bit for each
    const Real *top_row = nullptr;
  };

  static HWY_INLINE Vector pick(const Real *row, Places places)
  {
    return Vector{_mm512_permutex2var_pd(hn::LoadU(tag, row).raw, places.raw, hn::LoadU(tag, row + lanes).raw)};
  }

  static HWY_INLINE bool is_outside(Places places) { return _mm512_test_epi64_mask(places.raw, hn::Set(integers, -width).raw) != 0; }

  static HWY_NOINLINE Window window_for(const RadialTable &table, Index part, Vector largest)
  {
    constexpr Index headroom = 2;
    const Index top = hn::GetLane(hn::MaxOfLanes(integers, count_of(largest))) - table.first + headroom;
    const Index root = std::clamp<Index>(top + 1 - width, 1, table.roots - width);
    Window window{table.first + root, 0, table.row(part, table.terms - 1) + root};
    for (Index i = 0; i < width && table.pieces() > table.roots; ++i) window.halved |= Index{table.halves[root + i] != 0 ? 1 : 0} << i;
    return window;
  }

  // The lanes outside a window are mostly at the distance 0, or within the next window below.
  static HWY_NOINLINE Vector with_strays(const RadialTable &table, Index part, Vector u, Places old_places, Vector values)
  {
    const auto outside = [](Places places) HWY_ATTR {
      return hn::RebindMask(tag, hn::Ne(hn::And(places, hn::Set(integers, -width)), hn::Zero(integers)));
    };
    const auto coincide = hn::Eq(u, hn::Zero(tag)), strays = hn::AndNot(coincide, outside(old_places));
    values = hn::IfThenElse(coincide, splat(part == 0 ? std::real(table.at_zero) : std::imag(table.at_zero)), values);
    if (hn::AllFalse(tag, strays)) return values;
    const Window window = window_for(table, part, hn::IfThenElseZero(strays, u));
    const Places places = hn::Sub(count_of(u), hn::Set(integers, window.count));
    if (window.halved != 0 || !hn::AllFalse(tag, hn::And(strays, outside(places)))) return gather_value(table, part, u);
    const Vector t = place_in_root(u);
    Vector found = hn::Zero(tag);
    for (Index k = 0, stride = table.pieces(); k < table.terms; ++k)
      found = hn::MulAdd(found, t, pick(window.top_row - k * stride, places));
    return hn::IfThenElse(strays, found, values);
  }

  Window window_;

  #else

  HWY_INLINE void finish(const Group &u, Group &values) const { H2_EACH_COLUMN values[w] = gather_value(*table_, part_, u[w]); }

private:

  #endif

  const RadialTable *table_;
  Index part_;
  Real factor_;
  [[maybe_unused]] Index terms_, stride_;
};

} // namespace h2::lookup::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
