// The top level, gathered on one process and factored there.
#pragma once

#include "core/constraint.hpp"
#include "factor/boxes/transfer.hpp"
#include "factor/inverse_factor.hpp"
#include "mat/galerkin/levels.hpp"

namespace h2 {

class DirectSolver : public InverseFactor {
public:
  // The transfer, which splits nothing, leads from the level to the root. Collective.
  DirectSolver(GalerkinLevels &levels, std::shared_ptr<const Transfer> to_root);

  void apply(bool transposed, ConstView B, View X) const override;
  Index slot_count() const override { return to_root_->fine_size(); }
  void plan(exec::Plan &plan, bool transposed, Vectors vectors, Chain coarser) const override;
  void draw(const std::function<void(View)> &, std::uint64_t seed, View X) const override;
  Real log_determinant() const override;
  Index bytes() const override { return cholesky_.bytes() + lu_.bytes() + constraint_.bytes() + to_root_->bytes(); }

private:
  bool definite_;
  std::shared_ptr<const Transfer> to_root_;
  Constraint constraint_{{}};
  Matrix cholesky_;
  LU lu_;
};

// The most unknowns that a top level can have on this machine. Collective.
Index largest_top(const Comm &comm);

} // namespace h2
