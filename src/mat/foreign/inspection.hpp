// What the entries of a square dense matrix tell about its structure. All collective, and quadratic in time.
#pragma once

#include "mat/foreign/dense_rows.hpp"

namespace h2 {

// Whether B = B^H, or without `hermitian` B = B^T, to a relative tolerance in a product with a random vector.
bool equals_its_mirror(const DenseRows &B, bool hermitian, Real tolerance);

// The real parts of the diagonal, on every process.
std::vector<Real> whole_diagonal(const DenseRows &B);

// For a Hermitian B: whether the diagonal is positive and |b_ij|^2 <= b_ii b_jj, so that entries are correlations.
bool has_correlations(const DenseRows &B);

// For such a B: whether the block of a few hundred rows, some spread out and some closely correlated, is definite.
bool sample_is_definite(const DenseRows &B);

} // namespace h2
