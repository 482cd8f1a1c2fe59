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

// A part of an inverse factorization, S = G G^H if the matrix is definite. It passes through the level's transfer, and so takes
// what the next level gives along for nothing.
class FactoredSmoother : public Smoother {
public:
  // X = (S + U C U^H) B, or its transpose, where coarser(b, x) gives x = C b.
  virtual void apply_with(const std::function<void(ConstView, View)> &coarser, bool transposed, ConstView B, View X) const = 0;

  // X = G Z + U x, where coarser(x) gives x. The entries of Z are standard normal, and follow from the seed and their boxes.
  virtual void draw(const std::function<void(View)> &coarser, std::uint64_t seed, View X) const = 0;

  // This process's share of the bound on log det A. Not collective.
  virtual Real log_determinant() const = 0;
};

} // namespace h2
