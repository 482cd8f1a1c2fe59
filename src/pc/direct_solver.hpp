// The top level, gathered on one process and factored there.
#pragma once

#include "pc/smoother.hpp"
#include "tree/box_layout.hpp"
#include "tree/levels.hpp"

namespace h2 {

class DirectSolver : public FactoredSmoother {
public:
  // Merges the levels up to the root. Collective.
  explicit DirectSolver(Levels &levels);

  void apply(bool transposed, ConstView B, View X) const override;
  void draw(std::uint64_t seed, View X) const override;
  Real log_determinant() const override;
  Index bytes() const override { return cholesky_.bytes() + lu_.bytes(); }

private:
  void scatter(View whole, View X) const;

  bool definite_, is_root_;
  BoxLayout layout_; // the root's owner has every box, in order
  Matrix cholesky_;
  LU lu_;
  mutable Matrix whole_, columns_;
};

} // namespace h2
