// The vectorized evaluation of a RadialTable.
#include "kernels/radial_table.hpp"

#include "core/simd_targets.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/table_lookup.cpp"
#include <hwy/foreach_target.h>

#include "kernels/lookup.hpp"

HWY_BEFORE_NAMESPACE();
namespace h2::lookup::HWY_NAMESPACE {

void fill(const RadialTable &table, Index part, Index dim, PointsView rows, PointsView cols, Real *block)
{
  fill_by(RadialSweep{Lookup(table, part), dim}, rows, cols, block);
}

void multiply(const RadialTable &table, Index dim, PointsView rows, PointsView cols, const BothWays &vectors)
{
  multiply_by(RadialSweep{Lookup(table, 0), dim}, rows, cols, vectors);
}

void values_at(const RadialTable &table, std::span<const Real> squares, Real *values)
{
  const Index count = length(squares), whole = count / Kernel::value_batch * Kernel::value_batch;
  if (values != squares.data()) std::copy_n(squares.data(), whole, values);
  evaluate_by(Lookup(table, 0), values, whole);
  if (whole == count) return;
  Real rest[Kernel::value_batch];
  std::fill(std::copy_n(&squares[whole], count - whole, rest), std::end(rest), squares.back());
  evaluate_by(Lookup(table, 0), rest, Kernel::value_batch);
  std::copy_n(rest, count - whole, values + whole);
}

bool has_window()
{
  return HWY_TARGET == HWY_AVX3;
}

} // namespace h2::lookup::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace h2 {
namespace lookup {

HWY_EXPORT(fill);
HWY_EXPORT(multiply);
HWY_EXPORT(values_at);
HWY_EXPORT(has_window);

} // namespace lookup

void fill_from_table(const RadialTable &table, Index part, Index dim, PointsView rows, PointsView cols, Real *block)
{
  using namespace lookup;
  if (rows.size > 0 && cols.size > 0) HWY_DYNAMIC_DISPATCH(fill)(table, part, dim, rows, cols, block);
}

void multiply_from_table(const RadialTable &table, Index dim, PointsView rows, PointsView cols, const BothWays &vectors)
{
  using namespace lookup;
  if (rows.size > 0 && cols.size > 0) HWY_DYNAMIC_DISPATCH(multiply)(table, dim, rows, cols, vectors);
}

void look_up(const RadialTable &table, std::span<const Real> squares, Real *values)
{
  using namespace lookup;
  HWY_DYNAMIC_DISPATCH(values_at)(table, squares, values);
}

bool has_quick_lookups()
{
  using namespace lookup;
  return HWY_DYNAMIC_DISPATCH(has_window)();
}

} // namespace h2
#endif
