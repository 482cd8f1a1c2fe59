#include "pc/lanczos.hpp"

namespace h2 {

Lanczos::Lanczos(const Comm &comm, LinearMap A, LinearMap M, Matrix start)
    : comm_(comm), A_(std::move(A)), M_(std::move(M)), current_(std::move(start)),
      previous_(Matrix::zeros(current_.rows(), current_.cols())), image_(previous_), next_(previous_), recurrences_(current_.rows())
{
  normalize();
}

std::vector<Real> Lanczos::dots(const Matrix &X, const Matrix &Y) const
{
  std::vector<Real> sums(X.rows());
  for (Index j = 0; j < X.cols(); ++j)
    for (Index w = 0; w < X.rows(); ++w) sums[w] += std::real(conjugate(X(w, j)) * Y(w, j));
  comm_.sum_each(sums);
  return sums;
}

void Lanczos::normalize()
{
  A_(current_, image_);
  const std::vector<Real> squares = dots(current_, image_);
  for (Index w = 0; w < current_.rows(); ++w) {
    Recurrence &recurrence = recurrences_[w];
    const bool first = recurrence.norms.empty();
    if (!first && recurrence.norms.back() == 0) continue; // its vectors stay zero
    const Real negligible = first ? 0 : 1e-22;            // the eigenvalues of M A are near 1
    require(squares[w] >= -1e6 * negligible, Fault::breakdown, "A vector x with x^H A x < 0 turned up");
    recurrence.norms.push_back(squares[w] > negligible ? std::sqrt(squares[w]) : 0);
    const Real inverse = is_exhausted(w) ? 0 : 1 / recurrence.norms.back();
    for (Index j = 0; j < current_.cols(); ++j) current_(w, j) *= inverse, image_(w, j) *= inverse;
  }
}

void Lanczos::step()
{
  M_(image_, next_);
  const std::vector<Real> diagonal = dots(image_, next_);
  for (Index w = 0; w < current_.rows(); ++w) {
    if (is_exhausted(w)) continue;
    recurrences_[w].diagonal.push_back(diagonal[w]);
    const Real coupling = recurrences_[w].norms.back();
    for (Index j = 0; j < current_.cols(); ++j) next_(w, j) -= diagonal[w] * current_(w, j) + coupling * previous_(w, j);
  }
  std::swap(previous_, current_), std::swap(current_, next_);
  normalize();
}

Spectrum Lanczos::spectrum(Index vector) const
{
  const Recurrence &recurrence = recurrences_[vector];
  return tridiagonal_spectrum(recurrence.diagonal, {recurrence.norms.begin() + 1, recurrence.norms.end()});
}

} // namespace h2
