// What a cycle asks of a level's smoother.
#pragma once

#include "core/matrix.hpp"

#include <functional>

namespace h2 {

// Members are collective.
class Smoother {
public:
  virtual ~Smoother() = default;

  // X = S B, which approximates A^{-1} B on the part of the level that the next one misses; or its transpose.
  virtual void apply(bool transposed, ConstView B, View X) const = 0;

  // Continues from the guess X and returns true. A linear smoother need not: the cycle then applies it to the residual.
  virtual bool improve(bool /*transposed*/, ConstView /*B*/, View /*X*/) const { return false; }

  virtual Index bytes() const { return 0; }
};

// A direct or complement solver of a definite matrix, S = G G^H, which is a part of an inverse Cholesky factor.
class FactoredSmoother : public Smoother {
public:
  // X = G Z, where the entries of Z are standard normal and follow from the seed and their place in the tree.
  virtual void draw(std::uint64_t seed, View X) const = 0;

  // This process's share of the bound on log det A. Not collective.
  virtual Real log_determinant() const = 0;
};

// One that passes through U^H and U, and so can take the coarse correction of an additive cycle along for nothing.
class SplitSmoother : public FactoredSmoother {
public:
  // Overwrites coefficients along the U of the owned boxes, in order, with M_{l+1} times them.
  using Correction = std::function<void(View)>;

  // X = (S + U M_{l+1} U^H) B, or its transpose; S alone if there is no correction.
  virtual void apply_with(const Correction &correction, bool transposed, ConstView B, View X) const = 0;

  void apply(bool transposed, ConstView B, View X) const final { apply_with(nullptr, transposed, B, X); }
};

} // namespace h2
