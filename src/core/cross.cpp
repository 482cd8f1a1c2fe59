#include "core/cross.hpp"

#include "core/dense.hpp"
#include "core/random.hpp"
#include "core/scratch.hpp"
#include "core/threads.hpp"

namespace h2 {

// The first, if several are equal. A search that keeps no index vectorizes.
static Index place_of_largest(const Scalar *values, Index count)
{
  Real largest = 0;
#pragma omp simd reduction(max : largest)
  for (Index i = 0; i < count; ++i) largest = std::max(largest, squared(values[i]));
  return std::find_if(values, values + count - 1, [=](Scalar value) { return squared(value) >= largest; }) - values;
}

Cross::Cross(Index rows, Index highest_rank)
    : L_(rows, highest_rank), folded_(std::min(rows, 2 * panel), highest_rank), lower_(highest_rank, highest_rank),
      upper_(highest_rank, highest_rank), signs_(rows)
{
  for (Index i = 0; i < rows; ++i) signs_[i] = random_sign(scramble(i));
}

void Cross::fold(ConstView columns, View sums) const
{
  parallel_for(
      columns.cols,
      [&](Index j) {
        Scalar *to = sums.column(j);
        const Scalar *from = columns.column(j);
        std::fill_n(to, sums.rows, Scalar(0));
        for (Index first = 0; first < columns.rows; first += sums.rows)
          for (Index i = 0, count = std::min(sums.rows, columns.rows - first); i < count; ++i) to[i] += signs_[first + i] * from[first + i];
      },
      long_run / columns.rows + 1);
}

// The first `done` steps have already left `residual` of the column. Their entries in the triangles' new rows are left to the caller.
bool Cross::take(ConstView residual, Index done)
{
  const Index k = rank();
  const View column = L_.view().columns(k, 1);
  copy(residual, column);
  // The steps since then are solved for in their pivots' rows.
  const Scratch later(1, k - done);
  for (Index p = done; p < k; ++p) later(0, p - done) = column(pivots_[p], 0);
  solve_lower_from_right(lower_.view().block(done, done, later.cols, later.cols), Op::transpose, later);
  copy(later, upper_.view().block(k, done, 1, later.cols));
  multiply_add(-1, later, L_.view().columns(done, later.cols), Op::transpose, {column.data, 1, column.rows});
  for (Index p = 0; p < k; ++p) column(pivots_[p], 0) = 0;
  const Index pivot = place_of_largest(column.data, column.rows);
  if (squared(column(pivot, 0)) == 0) return false;
  for (Matrix *triangle : {&lower_, &upper_}) std::fill_n(triangle->view().column(k), k, Scalar(0));
  upper_(k, k) = column(pivot, 0);
  scale(1.0 / upper_(k, k), column);
  column(pivot, 0) = 1;
  fold(column, folded_.view().columns(k, 1));
  copy(L_.view().block(pivot, done, 1, k + 1 - done), lower_.view().block(k, done, 1, k + 1 - done));
  pivots_.push_back(pivot);
  return true;
}

// The residual is measured, and the columns are chosen, in the folded rows. Only those that are taken are then reduced in all rows.
void Cross::absorb(ConstView columns, Real threshold)
{
  constexpr Real part_left = 0.04; // of a panel; less would take more pivots from each, but poorer ones
  constexpr Index strip = 16;      // rows of a product that a thread takes at a time
  const Index k = rank();
  const Scratch coefficients(columns.cols, k), rows(folded_.rows(), columns.cols);
  fold(columns, rows);
  threshold = std::max(threshold, epsilon * (8 + 2 * std::sqrt(k)) * std::sqrt(squared_norm(columns)));
  const View residuals = lq_.prepare(columns.cols, rows.rows);
  copy(View(rows), residuals, Op::transpose);
  parallel_runs(columns.cols, strip, [&](Range run) {
    const View own = coefficients.block(run.first, 0, run.size, k);
    for (Index j = 0; j < run.size; ++j)
      for (Index p = 0; p < k; ++p) own(j, p) = columns(pivots_[p], run.first + j);
    solve_lower_from_right(lower(), Op::transpose, own);
    multiply_add(-1, own, folded_.view().columns(0, k), Op::transpose, residuals.block(run.first, 0, run.size, rows.rows));
  });
  lq_.start();
  taken_.clear();
  ++passed_;
  if (lq_.norm() <= threshold) return;
  lq_.advance(std::max(part_left * lq_.norm(), threshold / 2), std::min(columns.cols / 2, L_.cols() - k));

  const std::vector<int> order = lq_.order();
  const View chosen = L_.view().columns(k, lq_.rank());
  const Scratch factors(lq_.rank(), k);
  for (Index p = 0; p < k; ++p)
    for (Index c = 0; c < chosen.cols; ++c) factors(c, p) = coefficients(order[c], p);
  parallel_runs(columns.rows, 6 * strip, [&](Range run) {
    for (Index c = 0; c < chosen.cols; ++c) std::copy_n(&columns(run.first, order[c]), run.size, &chosen(run.first, c));
    multiply_add(-1, left().block(run.first, 0, run.size, k), factors, Op::transpose, chosen.block(run.first, 0, run.size, chosen.cols));
  });
  for (Index c = 0; c < chosen.cols; ++c)
    if (take(chosen.columns(c, 1), k)) taken_.push_back(order[c]);
  const auto complete_column = [&](Index p) {
    for (Index c = 0; c < length(taken_); ++c) upper_(k + c, p) = coefficients(taken_[c], p), lower_(k + c, p) = L_(pivots_[k + c], p);
  };
  parallel_for(k, complete_column, panel);
  if (!taken_.empty()) passed_ = 0;
}

} // namespace h2
