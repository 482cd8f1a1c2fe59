#include "kernels/tensor.hpp"

#include "core/simd_targets.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernels/tensor.cpp"
#include <hwy/foreach_target.h>

#include "kernels/sweeps.hpp"

HWY_BEFORE_NAMESPACE();
namespace h2::tensor::HWY_NAMESPACE {
using namespace sweeps::HWY_NAMESPACE;

// A skeleton may hold any of a node's components, so each entry is evaluated by itself.
template <bool has_radius>
struct TensorSweep {
  Tensor tensor;

  // `same` is 1 where the two components agree, and `product` is that of the two components of d.
  HWY_INLINE Vector entry(Vector square, Vector same, Vector product) const
  {
    const Vector inverse = inverse_root(square), inverse_square = hn::Mul(inverse, inverse), cosines = hn::Mul(product, inverse_square);
    const Vector leading = hn::MulAdd(splat(tensor.across), cosines, hn::Mul(splat(tensor.along), same));
    if constexpr (!has_radius) return hn::Mul(inverse, leading);
    const Real a = tensor.radius;
    const Vector traceless = hn::NegMulAdd(splat(3), cosines, same);
    const Vector apart = hn::Mul(inverse, hn::MulAdd(hn::Mul(splat(a * a * tensor.curvature), inverse_square), traceless, leading));
    const auto overlaps = hn::Lt(square, splat(4 * a * a));
    if (HWY_LIKELY(hn::AllFalse(tag, overlaps))) return apart;
    const Vector slope = hn::Mul(hn::Mul(square, inverse), splat(3 / (32 * a)));
    const Vector within = hn::MulAdd(slope, hn::NegMulAdd(splat(3), same, cosines), same);
    return hn::IfThenElse(overlaps, hn::Mul(splat(tensor.overlap), within), apart);
  }

  template <class Begin, class Use, class End>
  HWY_INLINE void operator()(PointsView rows, PointsView cols, Begin &&begin, Use &&use, End &&end) const
  {
    const Index m = round_up(rows.size, lanes);
    Real *x = workspace(6 * m), *is_component = x + 3 * m;
    lay_out_axes(rows, 3, m, x);
    for (Index i = 0; i < m; ++i)
      for (Index k = 0, component = rows.ids[std::min(i, rows.size - 1)] % 3; k < 3; ++k) is_component[k * m + i] = k == component ? 1 : 0;
    for (Index j = 0; j < cols.size; j += group) {
      // Each column turns the axes so that its own component comes first.
      Real y[group][3];
      Index offsets[group][3];
      H2_EACH_COLUMN for (Index k = 0, column = std::min(j + w, cols.size - 1); k < 3; ++k)
      {
        const Index axis = (cols.ids[column] + k) % 3;
        y[w][k] = cols[column][axis], offsets[w][k] = axis * m;
      }
      begin(j);
      for (Index i = 0; i < m; i += lanes) {
        Group values;
        H2_EACH_COLUMN
        {
          const Vector first = hn::Sub(hn::Load(tag, x + offsets[w][0] + i), splat(y[w][0]));
          const Vector same = hn::Load(tag, is_component + offsets[w][0] + i);
          Vector square = hn::Mul(first, first), own = hn::Mul(same, first);
          H2_UNROLL for (int k = 1; k < 3; ++k)
          {
            const Vector d = hn::Sub(hn::Load(tag, x + offsets[w][k] + i), splat(y[w][k]));
            square = hn::MulAdd(d, d, square), own = hn::MulAdd(hn::Load(tag, is_component + offsets[w][k] + i), d, own);
          }
          values[w] = entry(square, same, hn::Mul(own, first));
        }
        use(i, values);
      }
      end(j);
    }
  }
};

void fill(const Tensor &tensor, PointsView rows, PointsView cols, Real *block)
{
  tensor.radius > 0 ? fill_by(TensorSweep<true>{tensor}, rows, cols, block) : fill_by(TensorSweep<false>{tensor}, rows, cols, block);
}

void multiply(const Tensor &tensor, PointsView rows, PointsView cols, const BothWays &vectors)
{
  if (tensor.radius > 0) multiply_by(TensorSweep<true>{tensor}, rows, cols, vectors);
  else multiply_by(TensorSweep<false>{tensor}, rows, cols, vectors);
}

} // namespace h2::tensor::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace h2 {
namespace tensor {

HWY_EXPORT(fill);
HWY_EXPORT(multiply);

} // namespace tensor

void fill_tensor(const Tensor &tensor, PointsView rows, PointsView cols, Real *block)
{
  using namespace tensor;
  if (rows.size > 0 && cols.size > 0) HWY_DYNAMIC_DISPATCH(fill)(tensor, rows, cols, block);
}

void multiply_tensor(const Tensor &tensor, PointsView rows, PointsView cols, const BothWays &vectors)
{
  using namespace tensor;
  if (rows.size > 0 && cols.size > 0) HWY_DYNAMIC_DISPATCH(multiply)(tensor, rows, cols, vectors);
}

} // namespace h2
#endif
