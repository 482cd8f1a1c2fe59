#include "mat/skeletonizer.hpp"

#include "core/random.hpp"
#include "core/simd.hpp"
#include "core/tune.hpp"

namespace h2 {

namespace {

BasicView<Real> as_real(View A)
{
  constexpr Index parts = is_complex ? 2 : 1;
  return {reinterpret_cast<Real *>(A.data), parts * A.rows, A.cols, parts * A.stride};
}

} // namespace

// Adds the sampled columns, weighted and with random signs, to those of Y in turn. This keeps norms in the mean, so a
// large sample costs little more than its entries.
void Skeletonizer::sketch(const Task &task, const Sample &sample, std::uint64_t seed, View Y)
{
  const Index m = task.active.size, count = sample.points.size(), batch = std::max<Index>(32, 4096 / m / 4 * 4);
  signs_.resize(count);
  for (Index j = 0; j < count; ++j) signs_[j] = sample.weights[j] * random_sign(scramble(seed + j));
  for (Index j = 0; j < count; j += batch) {
    const PointsView part = sample.points.view().slice({j, std::min(batch, count - j)});
    const View entries = entries_.reshape(m, part.size);
    if (of_columns_) {
      kernel_.fill(part, task.active, flipped_.reshape(part.size, m));
      copy(flipped_, entries, Op::transpose);
    } else kernel_.fill(task.active, part, entries);
    simd::fold(as_real(entries), &signs_[j], j, as_real(Y));
    count_flops(2.0 * static_cast<Real>(entries.count()));
  }
  for (Index j = 0; j < Y.cols; ++j)
    for (Index i = 0; i < m; ++i) Y(i, j) *= task.weights[i];
}

Real Skeletonizer::error_of(const Task &task, const Basis &weighted, std::uint64_t seed)
{
  constexpr Index probes = 8;
  const Index m = weighted.size(), k = weighted.rank();
  Matrix Z = Matrix::zeros(m, probes), ordered(m, probes);
  sketch(task, checking_, seed, Z);
  for (Index j = 0; j < probes; ++j)
    for (Index i = 0; i < m; ++i) ordered(i, j) = Z(weighted.order[i], j);
  const View rest = ordered.view().block(k, 0, m - k, probes);
  multiply_add(-1, weighted.weights, ordered.view().block(0, 0, k, probes), Op::plain, rest);
  return std::sqrt(squared_norm(rest));
}

Basis Skeletonizer::skeletonize(const Task &task)
{
  const Index m = task.active.size;
  sampler_.select(task.depth, task.box, task.whole_row);
  if (m == 0 || (sampler_.is_empty() && !task.whole_row)) return {Basis::identity(m).order, Matrix(m, 0)};

  // A fit's residual understates its error on other columns, so it aims lower; and lower again after a failed check.
  constexpr int rounds = 5;
  static const Real t_aim = tune("AIM", 0.3), t_count = tune("COUNT", 2.5), t_width = tune("WIDTH", 1.0);
  Real aim = t_aim * task.allowed_error;
  Index count = effort_ * (Index(t_count * m) + 24), width = Index(t_width * m) + 16;
  Basis basis;
  for (int round = 0; round < rounds; ++round, aim *= 0.7, count *= 2, width += width / 3) {
    const std::uint64_t seed = hash(task.depth, task.box, round);
    sampler_.draw(count, fitting_, checking_);
    if (task.whole_row)
      for (Sample *sample : {&fitting_, &checking_}) {
        sample->points.append(task.active);
        sample->weights.insert(sample->weights.end(), task.weights.begin(), task.weights.end());
      }
    sketch(task, fitting_, seed, lq_.prepare(m, std::min(width, fitting_.points.size())));
    lq_.start();
    const Real rounding = 2 * epsilon * lq_.norm();
    lq_.advance(std::max(aim, rounding), m);
    const Index k = lq_.rank();
    stat("rounds", 1);
    if (k == m) return Basis::identity(m);

    const Matrix L = lq_.lower();
    basis = {lq_.order(), Matrix(L.view().block(k, 0, m - k, k))};
    solve_lower_from_right(L.view().block(0, 0, k, k), Op::plain, basis.weights);
    if (error_of(task, basis, ~seed) <= std::max(task.allowed_error, 8 * rounding)) break;
    stat("failed", 1);
  }
  const Index k = basis.rank();
  for (Index j = 0; j < k; ++j)
    for (Index i = k; i < m; ++i) basis.weights(i - k, j) *= task.weights[basis.order[j]] / task.weights[basis.order[i]];
  return basis;
}

} // namespace h2
