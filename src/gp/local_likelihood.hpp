// Vecchia's approximation: the density of each group of points, given its neighbours alone.
//
// It is the Gaussian density of the precision matrix V^T V, for a sparse triangular V whose rows are the last ones of each local
// problem's inverse Cholesky factor. Its gradient and Fisher's information come from the same local problems.
#pragma once

#include "gp/conditioning.hpp"
#include "gp/covariance.hpp"
#include "gp/likelihood.hpp"

namespace h2::gp {

// Products with V, whose rows are numbered by the places of the order. Blocks hold their vectors as rows. Collective.
class SparseFactor {
public:
  explicit SparseFactor(const Conditioning &conditioning) : rows(conditioning.batches.size()), conditioning_(conditioning) {}

  std::vector<std::vector<Matrix>> rows; // for each group of each batch that this process owns
  Real log_determinant = 0;              // of (V^T V)^-1
  std::vector<Real> traces;              // of V A' V^T, for each variable

  Matrix precision_times(const Team &team, ConstView B) const; // V^T V b
  Matrix solve(const Team &team, ConstView Z) const;           // V^-1 z

private:
  const Conditioning &conditioning_;
};

// With a `thinning` of k, one in k of the fine groups stands for all. `factor`, which may be null, needs a thinning of 1.
// Throws a Fault::breakdown if a local problem is singular. Collective.
Evaluation local_likelihood(const Team &team, const Data &data, const Covariance &covariance, const Conditioning &conditioning,
                            Index thinning, SparseFactor *factor = nullptr);

} // namespace h2::gp
