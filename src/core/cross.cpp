#include "core/cross.hpp"

#include "core/dense.hpp"
#include "core/random.hpp"
#include "core/scratch.hpp"

#include <span>

namespace h2 {

Cross::Cross(Index rows, Index highest_rank, Index panel)
    : L_(rows, highest_rank), folded_(std::min(rows, 2 * panel), highest_rank), lower_(Matrix::zeros(highest_rank, highest_rank)),
      upper_(Matrix::zeros(highest_rank, highest_rank)), signs_(rows)
{
  for (Index i = 0; i < rows; ++i) signs_[i] = random_sign(scramble(i));
}

void Cross::fold(ConstView columns, View sums) const
{
  set_zero(sums);
  for (Index j = 0; j < columns.cols; ++j)
    for (Index first = 0; first < columns.rows; first += sums.rows)
      for (Index i = 0, count = std::min(sums.rows, columns.rows - first); i < count; ++i)
        sums(i, j) += signs_[first + i] * columns(first + i, j);
}

// The first steps have already left `residual` of the column, with these coefficients.
bool Cross::take(ConstView residual, ConstView coefficients)
{
  const Index k = rank(), done = coefficients.cols;
  const View column = L_.view().columns(k, 1);
  copy(residual, column);
  copy(coefficients, upper_.view().block(k, 0, 1, done));
  for (Index p = 0; p < done; ++p) column(pivots_[p], 0) = 0;
  for (Index p = done; p < k; ++p) {
    upper_(k, p) = column(pivots_[p], 0);
    add(-upper_(k, p), L_.view().columns(p, 1), column);
  }
  const Index pivot = std::ranges::max_element(column.data, column.data + column.rows, {}, squared) - column.data;
  if (squared(column(pivot, 0)) == 0) return false;
  upper_(k, k) = column(pivot, 0);
  scale(1.0 / upper_(k, k), column);
  column(pivot, 0) = 1;
  fold(column, folded_.view().columns(k, 1));
  copy(L_.view().block(pivot, 0, 1, k + 1), lower_.view().block(k, 0, 1, k + 1));
  pivots_.push_back(pivot);
  return true;
}

// The residual is measured, and the columns are chosen, in the folded rows. Only those that are taken are then reduced in all rows.
Real Cross::absorb(ConstView panel, Real threshold, Real part_left)
{
  constexpr Real margin = 0.7;
  const Index k = rank();
  const Scratch coefficients(panel.cols, k), rows(folded_.rows(), panel.cols);
  for (Index p = 0; p < k; ++p)
    for (Index j = 0; j < panel.cols; ++j) coefficients(j, p) = panel(pivots_[p], j);
  solve_lower_from_right(lower(), Op::transpose, coefficients);
  fold(panel, rows);
  threshold = std::max(threshold, epsilon * (8 + 2 * std::sqrt(k)) * std::sqrt(squared_norm(panel)));
  const View residuals = lq_.prepare(panel.cols, rows.rows);
  copy(View(rows), residuals, Op::transpose);
  multiply_add(-1, coefficients, folded_.view().columns(0, k), Op::transpose, residuals);
  lq_.start();
  taken_.clear();
  if (lq_.norm() <= threshold) return lq_.norm();
  lq_.advance(std::max(part_left * lq_.norm(), margin * threshold), std::min(panel.cols / 2, L_.cols() - k));

  const std::vector<int> order = lq_.order();
  const Scratch chosen(panel.rows, lq_.rank()), factors(lq_.rank(), k);
  for (Index c = 0; c < chosen.cols; ++c) copy(panel.columns(order[c], 1), chosen.columns(c, 1));
  for (Index p = 0; p < k; ++p)
    for (Index c = 0; c < chosen.cols; ++c) factors(c, p) = coefficients(order[c], p);
  multiply_add(-1, left(), factors, Op::transpose, chosen);
  for (Index c = 0; c < chosen.cols; ++c)
    if (take(chosen.columns(c, 1), factors.block(c, 0, 1, k))) taken_.push_back(order[c]);
  return lq_.norm();
}

} // namespace h2
