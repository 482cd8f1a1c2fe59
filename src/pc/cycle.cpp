#include "pc/cycle.hpp"

#include "core/scratch.hpp"
#include "sys/execution.hpp"

namespace h2 {

namespace {

class Cycle {
public:
  Cycle(const Hierarchy &hierarchy, bool transposed) : levels_(hierarchy.levels), transposed_(transposed) {}

  // Improves x as a solution of A_l x = b, or starts from zero.
  void run(Index l, CycleShape shape, bool from_zero, ConstView b, View x) const
  {
    const Level &level = levels_[l];
    if (from_zero) level.smoother->apply(transposed_, b, x);
    else smooth(level, b, x);
    if (is_top(l)) return;
    const Scratch r(b.rows, b.cols), coarse_b(b.rows, levels_[l + 1].own_size), coarse_x(b.rows, coarse_b.cols);
    residual(level, b, x, r);
    level.interpolation->restrict_to(transposed_, r, coarse_b);
    if (shape == CycleShape::v || is_top(l + 1)) run(l + 1, shape, true, coarse_b, coarse_x);
    else {
      // An F cycle visits the next level by an F and then a V cycle, so its transpose takes them in the other order.
      const CycleShape other = shape == CycleShape::w ? shape : CycleShape::v;
      run(l + 1, transposed_ ? other : shape, true, coarse_b, coarse_x);
      run(l + 1, transposed_ ? shape : other, false, coarse_b, coarse_x);
    }
    level.interpolation->prolong(transposed_, coarse_x, r);
    add(1, r, x);
    smooth(level, b, x);
  }

private:
  bool is_top(Index l) const { return l + 1 == length(levels_); }

  void residual(const Level &level, ConstView b, ConstView x, View r) const
  {
    level.A->multiply(transposed_, x, r);
    scale(-1, r);
    add(1, b, r);
  }

  void smooth(const Level &level, ConstView b, View x) const
  {
    if (level.smoother->improve(transposed_, b, x)) return;
    const Scratch r(b.rows, b.cols), e(b.rows, b.cols);
    residual(level, b, x, r);
    level.smoother->apply(transposed_, r, e);
    add(1, e, x);
  }

  const std::vector<Level> &levels_;
  bool transposed_;
};

} // namespace

void additive_cycle(const Hierarchy &hierarchy, bool transposed, ConstView B, View X)
{
  const exec::Plan &plan = hierarchy.additive[transposed && (is_complex || !hierarchy.definite) ? 1 : 0];
  execute(
      hierarchy.tree->comm(), plan, false, B.rows, [&](View b) { copy(B, b); }, [&](ConstView x) { copy(x, X); });
}

void multiplicative_cycle(const Hierarchy &hierarchy, CycleShape shape, bool transposed, ConstView B, View X)
{
  Cycle(hierarchy, transposed).run(0, shape, true, B, X);
}

} // namespace h2
