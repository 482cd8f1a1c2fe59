// The sum of all cells' terms. Every level's basis picks some points, so the levels share one vector, and this is the whole cycle.
#pragma once

#include "core/arena.hpp"
#include "core/schedule.hpp"
#include "pc/points/point_problems.hpp"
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
  void apply_with(const std::function<void(ConstView, View)> &, bool transposed, ConstView B, View X) const override
  {
    apply(transposed, B, X);
  }
  void draw(const std::function<void(View)> &, std::uint64_t seed, View X) const override;
  Real log_determinant() const override;
  Index bytes() const override { return arena_.bytes() + schedule_.bytes() + Index{sizeof(Term)} * length(terms_); }

private:
  static constexpr Index job_size = 4; // terms

  struct Term {
    std::span<std::uint32_t> slots; // among the owned points, and then the ghosts
    BasicView<float> weights;       // with padded columns
    BasicView<Real> precisions;     // a row
  };

  Index slot_count() const { return tree_.positions().size + length(ghost_positions_); }
  void number_ghosts();
  static void apply_term(const Term &term, simd::ConstRealView x, simd::RealView y, Real *space);

  const ClusterTree &tree_;
  Index neighbors_;
  Real factor_;
  Arena arena_;
  std::vector<Term> terms_;
  Index largest_ = 0; // of the terms' own points

  std::mutex turn_;
  std::vector<std::pair<Index, std::uint32_t *>> remote_; // until the end of set-up: a position, and its slot
  std::vector<Index> ghost_positions_;
  Exchange ghosts_;
  Schedule schedule_;
};

} // namespace h2
