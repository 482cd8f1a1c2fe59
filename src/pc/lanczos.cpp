#include "pc/lanczos.hpp"

namespace h2 {

Lanczos::Lanczos(const Comm &comm, LinearMap A, LinearMap M, Matrix start)
    : comm_(comm), A_(std::move(A)), M_(std::move(M)), current_(std::move(start)), previous_(current_.rows(), current_.cols()),
      image_(current_.rows(), current_.cols()), next_(current_.rows(), current_.cols()), recurrences_(current_.rows())
{
  set_zero(previous_);
  normalize();
}

std::vector<Real> Lanczos::dots(const Matrix &X, const Matrix &Y) const
{
  std::vector<Real> sums = sums_of_runs(X.cols(), grain(), X.rows(), [&](Range run, std::vector<Real> &own) {
    for (const Index j : each(run))
      for (Index w = 0; w < X.rows(); ++w) own[w] += std::real(conjugate(X(w, j)) * Y(w, j));
  });
  comm_.sum_each(sums);
  return sums;
}

// The vectors of an exhausted recurrence stay zero.
void Lanczos::normalize()
{
  constexpr Real resolved = 1e-6; // of the rounding of 1: a smaller square is what cancellation has left
  A_(current_, image_);
  const std::vector<Real> squares = dots(current_, image_);
  std::vector<Real> inverses(squares.size());
  for (Index w = 0; w < current_.rows(); ++w) {
    std::vector<Real> &norms = recurrences_[w].norms;
    if (!norms.empty() && is_exhausted(w)) continue;
    const Real rounding = norms.empty() ? 0 : epsilon; // the eigenvalues of M A are near 1
    require(squares[w] >= -rounding, Fault::breakdown, "A vector x with x^H A x < 0 turned up");
    norms.push_back(squares[w] > resolved * rounding ? std::sqrt(squares[w]) : 0);
    inverses[w] = is_exhausted(w) ? 0 : 1 / norms.back();
  }
  parallel_runs(current_.cols(), grain(), [&](Range run) {
    for (Matrix *X : {&current_, &image_}) scale_rows(inverses.data(), X->view().columns(run));
  });
}

void Lanczos::step()
{
  M_(image_, next_);
  const std::vector<Real> diagonal = dots(image_, next_);
  for (Index w = 0; w < current_.rows(); ++w)
    if (!is_exhausted(w)) recurrences_[w].diagonal.push_back(diagonal[w]);
  const auto orthogonalize = [&](Index j) {
    for (Index w = 0; w < next_.rows(); ++w) next_(w, j) -= diagonal[w] * current_(w, j) + recurrences_[w].norms.back() * previous_(w, j);
  };
  parallel_for(next_.cols(), orthogonalize, grain());
  std::swap(previous_, current_), std::swap(current_, next_);
  normalize();
}

Spectrum Lanczos::spectrum(Index vector) const
{
  const Recurrence &recurrence = recurrences_[vector];
  return tridiagonal_spectrum(recurrence.diagonal, {recurrence.norms.begin() + 1, recurrence.norms.end()});
}

} // namespace h2
