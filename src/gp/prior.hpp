// Draws of the field that no data condition, around zero and on the model's scale.
#pragma once

#include "gp/system.hpp"

namespace h2::gp {

// Collective.
class Prior {
public:
  // The nugget of the parameters is part of the draws.
  Prior(const Team &team, const Matrices &matrices, Parameters parameters, const Points &positions);

  // Draws with these numbers, in the series of a seed.
  Matrix sample(Index seed, Range numbers) const;

private:
  Index size_;
  Matrix root_;
  std::unique_ptr<System> system_; // in place of the root, for many points
};

// R with R R^T = C, which may be singular; and draws from N(0, C), as rows.
Matrix root_of(Matrix C);
Matrix draw_with_root(const Matrix &R, Index seed, Range numbers);

} // namespace h2::gp
