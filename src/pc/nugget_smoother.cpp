#include "pc/nugget_smoother.hpp"

#include "core/random.hpp"

namespace h2 {

NuggetSmoother::NuggetSmoother(const Splitting &splitting) : U_(splitting.U), mu_(splitting.isolated_scale)
{
  for (const Matrix &basis : *U_) coarse_size_ += basis.cols();
}

// X = B / mu + U (M_{l+1} - 1 / mu) U^H B
void NuggetSmoother::apply_with(const Correction &correction, bool transposed, ConstView B, View X) const
{
  const View along = along_.reshape(B.rows, coarse_size_), corrected = corrected_.reshape(B.rows, coarse_size_);
  for (Index i = 0, j = 0; const Matrix &U : *U_) {
    multiply(B.columns(i, U.rows()), U, transposed ? Op::plain : Op::conjugate, along.columns(j, U.cols()));
    i += U.rows(), j += U.cols();
  }
  if (correction) copy(along, corrected), correction(corrected);
  else set_zero(corrected);
  for (Index i = 0, j = 0, box = 0; const Matrix &U : *U_) {
    const Real inverse = 1 / mu_[box++];
    const View x = X.columns(i, U.rows()), part = corrected.columns(j, U.cols());
    add(-inverse, along.columns(j, U.cols()), part);
    multiply(part, U, transposed ? Op::adjoint : Op::transpose, x);
    add(inverse, B.columns(i, U.rows()), x);
    i += U.rows(), j += U.cols();
  }
}

// S is a projection over mu, so sqrt(mu) S is its square root.
void NuggetSmoother::draw(std::uint64_t seed, View X) const
{
  Matrix Z(X.rows, X.cols);
  for (Index at = 0, box = 0; const Matrix &U : *U_) {
    for (Index j = 0; j < U.rows(); ++j)
      for (Index w = 0; w < Z.rows(); ++w) Z(w, at + j) = std::sqrt(mu_[box]) * random_normal(hash(seed, U_->owned().first + box, j, w));
    at += U.rows(), ++box;
  }
  apply(false, Z, X);
}

Real NuggetSmoother::log_determinant() const
{
  Real sum = 0;
  for (Index box = 0; const Matrix &U : *U_) sum += static_cast<Real>(U.rows() - U.cols()) * std::log(mu_[box++]);
  return sum;
}

} // namespace h2
