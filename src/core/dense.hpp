// Dense algebra on views. Small real problems run in our own SIMD loops, and the rest in BLAS and LAPACK.
#pragma once

#include "core/matrix.hpp"

namespace h2 {

enum class Op { plain, transpose, conjugate, adjoint };

constexpr bool transposes(Op op)
{
  return op == Op::transpose || op == Op::adjoint;
}

constexpr bool conjugates(Op op)
{
  return op == Op::conjugate || op == Op::adjoint;
}

void set_zero(View A);
void scale(Scalar alpha, View A);
void scale_rows(const Real *factors, View A);
void copy(ConstView from, View to, Op op = Op::plain);
template <class T> // or complex views would find std::copy
void copy(BasicView<T> from, BasicView<T> to, Op op)
{
  copy(ConstView(from), to, op);
}
void add(Scalar alpha, ConstView from, View to);
Matrix copy_of(ConstView A, Op op);
Matrix block_diagonal(ConstView A, ConstView B);
Real squared_norm(ConstView A);
Scalar dot(ConstView x, ConstView y); // the sum of conj(x_ij) y_ij

// C = A op(B), and C += alpha A op(B).
void multiply(ConstView A, ConstView B, Op op, View C);
void multiply_add(Real alpha, ConstView A, ConstView B, Op op, View C);
Matrix product(ConstView A, ConstView B, Op op = Op::plain);

// Overwrites the lower triangle of A with L, where A = L L^H. False if A is not definite to working precision.
bool cholesky(View A);

// X = X op(L)^{-1} for a lower triangular L.
void solve_lower_from_right(ConstView L, Op op, View X);

// A = P L U, with partial pivoting.
class LU {
public:
  LU() = default;
  explicit LU(Matrix A);

  bool singular() const { return singular_; } // to working precision
  Real pivot(Index i) const { return std::abs(factors_(i, i)); }
  Index bytes() const { return factors_.bytes(); }
  void solve(View B, bool transposed = false) const; // B = A^{-1} B, or A^{-T} B

private:
  Matrix factors_;
  std::vector<int> swaps_;
  bool singular_ = false;
};

// Orthonormalizes independent columns in their order, A = Q R, and returns log det R.
Real orthonormalize(View A);

// The eigenvalues of a symmetric tridiagonal matrix, ascending, and its eigenvectors, column after column.
struct Spectrum {
  std::vector<Real> values, vectors;
};
Spectrum tridiagonal_spectrum(std::vector<Real> diagonal, std::vector<Real> off_diagonal);

// Overwrites a Hermitian matrix with its eigenvectors, and returns the eigenvalues, ascending. A real one gets real vectors.
std::vector<Real> diagonalize(View A);

} // namespace h2
