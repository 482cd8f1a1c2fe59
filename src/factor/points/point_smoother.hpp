// The sum of all cells' terms. Every level's basis picks some points, so the levels share one vector, and this is the whole cycle.
#pragma once

#include "core/arena.hpp"
#include "factor/points/point_problems.hpp"
#include "pc/smoother.hpp"

#include <mutex>

namespace h2 {

class PointSmoother : public FactoredSmoother {
public:
  // For terms with these numbers of own points, which invert the matrix divided by `factor`.
  PointSmoother(const ClusterTree &tree, const std::vector<Index> &own_counts, Index neighbors, Real factor);

  void set(Index i, const PointTerm &term); // on any thread
  void finish();                            // collective

  void apply(bool transposed, ConstView B, View X) const override;
  Index slot_count() const override { return tree_.positions().size + length(ghost_positions_); }
  void plan(exec::Plan &plan, bool transposed, Vectors vectors, Chain coarser) const override;
  void draw(const std::function<void(View)> &, std::uint64_t seed, View X) const override;
  Real log_determinant() const override;
  Index bytes() const override { return arena_.bytes() + terms_.bytes(); }

private:
  const ClusterTree &tree_;
  Index neighbors_;
  Real factor_;
  Arena arena_;
  float *weights_;
  Real *precisions_;
  exec::Terms terms_; // whose slots are the owned points, and then the ghosts

  std::mutex turn_;
  std::vector<std::pair<Index, std::uint32_t *>> remote_; // until the end of set-up: a position, and its slot
  std::vector<Index> ghost_positions_;
  Exchange ghosts_;
};

} // namespace h2
