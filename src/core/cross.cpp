#include "core/cross.hpp"

#include "core/dense.hpp"
#include "core/random.hpp"
#include "core/scratch.hpp"
#include "core/simd.hpp"

#include <span>

namespace h2 {

Cross::Cross(Index rows, Index highest_rank)
    : L_(rows, highest_rank), lower_(Matrix::zeros(highest_rank, highest_rank)), upper_(Matrix::zeros(highest_rank, highest_rank))
{
}

// The first steps have already left `residual` of the column, with these coefficients.
bool Cross::take(ConstView residual, ConstView coefficients)
{
  const Index k = rank();
  const View column = L_.view().columns(k, 1);
  copy(residual, column);
  copy(coefficients, upper_.view().block(k, 0, 1, coefficients.cols));
  for (Index p = coefficients.cols; p < k; ++p) {
    upper_(k, p) = column(pivots_[p], 0);
    add(-upper_(k, p), L_.view().columns(p, 1), column);
  }
  const Index pivot = std::ranges::max_element(column.data, column.data + column.rows, {}, squared) - column.data;
  if (squared(column(pivot, 0)) == 0) return false;
  upper_(k, k) = column(pivot, 0);
  scale(1.0 / upper_(k, k), column);
  column(pivot, 0) = 1;
  copy(L_.view().block(pivot, 0, 1, k + 1), lower_.view().block(k, 0, 1, k + 1));
  pivots_.push_back(pivot);
  return true;
}

Real Cross::absorb(View panel, Real threshold, Real part_left)
{
  constexpr Real margin = 0.7;
  constexpr Index rows_for_each = 3; // column, to which the panel is folded for the choice among them
  const Index k = rank();
  const Real rounding = epsilon * (8 + 2 * std::sqrt(k)) * std::sqrt(squared_norm(panel));
  const Scratch coefficients(panel.cols, k);
  for (Index p = 0; p < k; ++p)
    for (Index j = 0; j < panel.cols; ++j) coefficients(j, p) = panel(pivots_[p], j);
  solve_lower_from_right(lower(), Op::transpose, coefficients);
  multiply_add(-1, left(), coefficients, Op::transpose, panel);
  for (Index j = 0; j < panel.cols; ++j)
    for (const Index pivot : pivots_) panel(pivot, j) = 0;

  taken_.clear();
  const Real residual = std::sqrt(squared_norm(panel));
  threshold = std::max(threshold, rounding);
  if (residual <= threshold) return residual;
  const Scratch rows(panel.cols, panel.rows);
  std::vector<Real> signs(panel.rows);
  for (Index i = 0; i < panel.rows; ++i) signs[i] = random_sign(scramble(k * panel.rows + i));
  copy(panel, rows, Op::transpose);
  simd::fold(as_real(View(rows)), signs.data(), 0, as_real(lq_.prepare(panel.cols, std::min(panel.rows, rows_for_each * panel.cols))));
  lq_.start();
  lq_.advance(std::max(part_left, margin * threshold / residual) * lq_.norm(), std::min(panel.cols / 2, L_.cols() - k));
  const std::vector<int> order = lq_.order();
  for (const int j : std::span(order).first(lq_.rank()))
    if (take(panel.columns(j, 1), coefficients.block(j, 0, 1, k))) taken_.push_back(j);
  return residual;
}

} // namespace h2
