#include "pc/cycle.hpp"

namespace h2 {

namespace {

class Cycle {
public:
  Cycle(const Hierarchy &hierarchy, bool transposed) : levels_(hierarchy.levels), transposed_(transposed) {}

  void add_up(Index l, ConstView b, View x) const
  {
    if (is_top(l)) return levels_[l].smoother->apply(transposed_, b, x);
    const auto correction = [this, l](View along) {
      const Level &coarse = levels_[l + 1];
      levels_[l].transfer->gather(along, coarse.b.reshape(along.rows, coarse.own_size));
      add_up(l + 1, coarse.b, coarse.x.reshape(along.rows, coarse.own_size));
      levels_[l].transfer->spread(coarse.x, along);
    };
    dynamic_cast<const SplitSmoother &>(*levels_[l].smoother).apply_with(correction, transposed_, b, x);
  }

  // Improves x as a solution of A_l x = b, or starts from zero.
  void run(Index l, CycleShape shape, bool from_zero, ConstView b, View x) const
  {
    if (from_zero) levels_[l].smoother->apply(transposed_, b, x);
    else smooth(l, b, x);
    if (is_top(l)) return;
    const Level &coarse = restrict_to_next(l, residual(l, b, x));
    run(l + 1, shape, true, coarse.b, coarse.x);
    if (shape != CycleShape::v && !is_top(l + 1)) run(l + 1, shape == CycleShape::w ? shape : CycleShape::v, false, coarse.b, coarse.x);
    levels_[l].transfer->prolong_add(transposed_, coarse.x, x);
    smooth(l, b, x);
  }

private:
  bool is_top(Index l) const { return l + 1 == length(levels_); }

  const Level &restrict_to_next(Index l, ConstView r) const
  {
    const Level &coarse = levels_[l + 1];
    coarse.x.reshape(r.rows, coarse.own_size);
    levels_[l].transfer->restrict_to(transposed_, r, coarse.b.reshape(r.rows, coarse.own_size));
    return coarse;
  }

  ConstView residual(Index l, ConstView b, ConstView x) const
  {
    const View r = levels_[l].r.reshape(b.rows, b.cols);
    levels_[l].A->multiply(transposed_, x, r);
    scale(-1, r), add(1, b, r);
    return r;
  }

  void smooth(Index l, ConstView b, View x) const
  {
    const Level &level = levels_[l];
    if (level.smoother->improve(transposed_, b, x)) return;
    level.smoother->apply(transposed_, residual(l, b, x), level.e.reshape(b.rows, b.cols));
    add(1, level.e, x);
  }

  const std::vector<Level> &levels_;
  bool transposed_;
};

} // namespace

void additive_cycle(const Hierarchy &hierarchy, bool transposed, ConstView B, View X)
{
  Cycle(hierarchy, transposed).add_up(0, B, X);
}

void multiplicative_cycle(const Hierarchy &hierarchy, CycleShape shape, bool transposed, ConstView B, View X)
{
  Cycle(hierarchy, transposed).run(0, shape, true, B, X);
}

} // namespace h2
