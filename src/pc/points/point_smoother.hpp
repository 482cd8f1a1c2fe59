// The sum of all points' terms. Every level's basis picks some points, so the levels share one vector, and this is the whole cycle.
#pragma once

#include "core/arena.hpp"
#include "core/schedule.hpp"
#include "pc/points/point_problems.hpp"
#include "pc/smoother.hpp"

#include <mutex>

namespace h2 {

class PointSmoother : public FactoredSmoother {
public:
  // For `count` terms of `size` points, which invert the matrix divided by `factor`.
  PointSmoother(const ClusterTree &tree, Index count, Index size, Real factor);

  void set(Index i, const PointTerm &term); // on any thread
  void finish();                            // collective

  void apply(bool transposed, ConstView B, View X) const override;
  void apply_with(const std::function<void(ConstView, View)> &, bool transposed, ConstView B, View X) const override
  {
    apply(transposed, B, X);
  }
  void draw(const std::function<void(View)> &, std::uint64_t seed, View X) const override;
  Real log_determinant() const override;
  Index bytes() const override { return arena_.bytes() + schedule_.bytes(); }

private:
  static constexpr Index job_size = 32; // terms

  Index slot_count() const { return tree_.positions().size + length(ghost_positions_); }
  void number_ghosts();
  void apply_to_block(Range terms, BasicView<const Real> x, BasicView<Real> y) const;

  const ClusterTree &tree_;
  Index count_, size_;
  Real factor_;
  Arena arena_;
  Real *precisions_;
  float *weights_;
  std::uint32_t *slots_; // the owned points, and then the ghosts

  std::mutex turn_;
  std::vector<std::pair<Index, Index>> remote_; // until the end of set-up: a position, and its place among `slots_`
  std::vector<Index> ghost_positions_;
  Exchange ghosts_;
  Schedule schedule_;
};

} // namespace h2
