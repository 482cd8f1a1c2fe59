#include "mat/skeletonizer.hpp"

#include "core/random.hpp"
#include "core/simd.hpp"

#include <utility>

namespace h2 {

namespace {

// Of mean 0 and variance 1. With bare signs, two columns that cancel in the fit could cancel in the check too.
Real random_factor(std::uint64_t bits)
{
  constexpr Real least = 0.5, spread = 0.927;
  return random_sign(bits) * (least + spread * 0x1p-32 * static_cast<Real>(static_cast<Index>(bits >> 32U)));
}

// |Z - P Z(skeleton, :)|_F
Real interpolation_error(const Basis &basis, const Matrix &Z)
{
  const Index m = basis.size(), k = basis.rank();
  Matrix ordered(m, Z.cols());
  for (Index j = 0; j < Z.cols(); ++j)
    for (Index i = 0; i < m; ++i) ordered(i, j) = Z(basis.order[i], j);
  const View rest = ordered.view().block(k, 0, m - k, Z.cols());
  multiply_add(-1, basis.weights, ordered.view().block(0, 0, k, Z.cols()), Op::plain, rest);
  return std::sqrt(squared_norm(rest));
}

} // namespace

// Adds the sampled columns, weighted and with random factors, to those of each sketch in turn. This keeps norms in the mean, so a
// large sample costs little more than its entries.
void Skeletonizer::fold_into(std::initializer_list<Sketch *> sketches, const Task &task, const Sample &sample)
{
  const Index m = task.active.size, count = sample.points.size(), batch = std::max<Index>(32, 4096 / m / 4 * 4);
  factors_.resize(batch);
  for (Index j = 0; j < count; j += batch) {
    const PointsView part = sample.points.view().slice({j, std::min(batch, count - j)});
    const View entries = entries_.reshape(m, part.size);
    if (of_columns_) {
      kernel_.fill(part, task.active, flipped_.reshape(part.size, m));
      copy(flipped_, entries, Op::transpose);
    } else kernel_.fill(task.active, part, entries);
    for (Sketch *sketch : sketches) {
      for (Index i = 0; i < part.size; ++i)
        factors_[i] = sample.weights[j + i] * random_factor(scramble(sketch->seed + sketch->folded + i));
      simd::fold(as_real(entries), factors_.data(), sketch->folded, as_real(sketch->Y));
      sketch->folded += part.size;
      count_flops(2.0 * static_cast<Real>(entries.count()));
    }
  }
}

// The basis of the factorization so far, in the weighted rows.
Basis Skeletonizer::weighted_basis() const
{
  const Matrix L = lq_.lower();
  const Index k = L.cols();
  Basis basis{lq_.order(), Matrix(L.view().block(k, 0, L.rows() - k, k))};
  solve_lower_from_right(L.view().block(0, 0, k, k), Op::plain, basis.weights);
  return basis;
}

Basis Skeletonizer::skeletonize(const Task &task)
{
  const Index m = task.active.size;
  sampler_.select(task.depth, task.box, task.whole_row, task.opposite);
  if (m == 0 || (sampler_.is_empty() && !task.whole_row)) return {Basis::identity(m).order, Matrix(m, 0)};

  // The error on fresh columns decides the rank. Where it stays far above the fit's own residual, the sample has missed
  // something, and a larger one is drawn.
  constexpr int rounds = 5;
  constexpr Index probes = 8;
  constexpr Real first_aim = 0.22, last_aim = 0.01; // for the residual, as parts of the allowed error
  // A small box has few points between it and its far field, so single entries can matter; and its columns are cheap.
  Index count = effort_ * std::max(9 * m / 4 + 24, 4000 / m), width = 9 * m / 10 + 20;
  Basis basis;
  bool accepted = false;
  Real excess = infinity; // the error on fresh columns over the allowed one
  for (int round = 0; round < rounds && !accepted; ++round, count *= 2, width += width / 3) {
    const std::uint64_t seed = hash(task.depth, task.box, round);
    sampler_.draw(count, drawn_);
    if (task.whole_row) {
      drawn_.common.points.append(task.active);
      drawn_.common.weights.insert(drawn_.common.weights.end(), task.weights.begin(), task.weights.end());
    }
    Matrix fresh = Matrix::zeros(m, probes);
    Sketch fit{lq_.prepare(m, std::min(width, drawn_.fitting.points.size() + drawn_.common.points.size())), seed}, check{fresh, ~seed};
    fold_into({&fit}, task, drawn_.fitting), fold_into({&fit, &check}, task, drawn_.common);
    scale_rows(task.weights.data(), fit.Y);
    lq_.start();
    const Real rounding = 2 * epsilon * lq_.norm(), relative = lq_.norm() > 0 ? task.relative_error * lq_.norm() : infinity;
    const Real allowed = std::max(std::min(task.allowed_error, relative), 8 * rounding);
    bool checked = false;
    for (Real aim = first_aim * allowed; !accepted && aim > last_aim * allowed;) {
      lq_.advance(std::max(aim, rounding), m);
      if (lq_.rank() == m) return Basis::identity(m);
      if (!std::exchange(checked, true)) fold_into({&check}, task, drawn_.checking), scale_rows(task.weights.data(), fresh);
      basis = weighted_basis();
      const Real error = interpolation_error(basis, fresh);
      accepted = error <= allowed, excess = accepted ? 0 : error / std::max(allowed, 1e-300);
      if (!accepted) aim = aim > rounding ? std::min(0.7 * lq_.residual() * allowed / error, 0.7 * aim) : -1;
    }
  }

  if (excess > 4) return Basis::identity(m); // exact; a smaller excess is left to the other boxes' margins
  const Index k = basis.rank();
  std::vector<Real> inverses(m - k);
  for (Index i = k; i < m; ++i) inverses[i - k] = 1 / task.weights[basis.order[i]];
  for (Index j = 0; j < k; ++j)
    for (Index i = 0; i < m - k; ++i) basis.weights(i, j) *= task.weights[basis.order[j]] * inverses[i];
  return basis;
}

} // namespace h2
