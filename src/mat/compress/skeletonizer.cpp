#include "mat/compress/skeletonizer.hpp"

#include "core/random.hpp"
#include "core/scratch.hpp"
#include "core/simd.hpp"
#include "mat/compress/exact_rows.hpp"

#include <numeric>

namespace h2 {

namespace {

Real mass_of(const std::vector<Real> &weights)
{
  return std::inner_product(weights.begin(), weights.end(), weights.begin(), 0.0);
}

// Uniform in size over an interval that gives the variance 1. With bare signs, two columns that cancel in the fit could
// cancel in the check too.
Real random_factor(std::uint64_t bits)
{
  const Real size = 1 + 2 * 0x1p-32 * static_cast<Real>(static_cast<Index>(bits >> 32U));
  return random_sign(bits) * size * std::sqrt(3.0 / 13);
}

// |Z(rest, :) - P Z(skeleton, :)|
Real interpolation_error(const Basis &basis, ConstView Z)
{
  const Index m = basis.size(), k = basis.rank();
  const Scratch skeleton(k, Z.cols), rest(m - k, Z.cols);
  for (Index j = 0; j < Z.cols; ++j)
    for (Index i = 0; i < m; ++i) (i < k ? skeleton(i, j) : rest(i - k, j)) = Z(basis.order[i], j);
  multiply_add(-1, basis.weights, skeleton, Op::plain, rest);
  return std::sqrt(squared_norm(rest));
}

// Turns a basis of weighted rows into that of the rows themselves.
void remove_weights(const std::vector<Real> &weights, Basis &basis)
{
  std::vector<Real> inverses;
  for (const int i : std::span(basis.order).subspan(basis.rank())) inverses.push_back(1 / weights[i]);
  for (Index j = 0; j < basis.rank(); ++j)
    for (Index i = 0; i < length(inverses); ++i) basis.weights(i, j) *= weights[basis.order[j]] * inverses[i];
}

// The same basis, with these rows in its skeleton too.
Basis with_rows_kept(Basis basis, const std::vector<bool> &is_kept)
{
  const Index k = basis.rank();
  const auto rest = std::span(basis.order).subspan(k);
  const Index left = std::ranges::count_if(rest, [&](int i) { return !is_kept[i]; });
  if (left == length(rest)) return basis;
  Matrix weights = Matrix::zeros(left, basis.size() - left);
  for (Index i = 0, row = 0; i < length(rest); ++i)
    if (!is_kept[rest[i]]) copy(basis.weights.view().block(i, 0, 1, k), weights.view().block(row++, 0, 1, k));
  std::stable_partition(rest.begin(), rest.end(), [&](int i) { return is_kept[i]; });
  return {std::move(basis.order), std::move(weights)};
}

// A kernel of nodes gives all their components for the price of one. Each sampled node's weight is shared among them.
void complete_nodes(Index components, Sample &sample)
{
  std::map<Index, std::pair<Index, Real>> nodes; // a place in the sample, and the squared weight
  for (Index i = 0; i < sample.points.size(); ++i)
    nodes.try_emplace(sample.points.ids[i] / components, i, 0).first->second.second += std::pow(sample.weights[i], 2);
  Sample whole{Points(sample.points.stride), {}};
  for (const auto &[node, found] : nodes)
    for (Index k = 0; k < components; ++k) {
      whole.points.append(sample.points, found.first);
      whole.points.ids.back() = node * components + k;
      whole.weights.push_back(std::sqrt(found.second / static_cast<Real>(components)));
    }
  sample = std::move(whole);
}

} // namespace

// Adds the sampled columns, weighted, scaled to their limits and with random factors, to those of each sketch in turn. This keeps norms in
// the mean, so a large sample costs little more than its entries.
void Skeletonizer::fold_into(std::initializer_list<Sketch *> sketches, const Task &task, const Sample &sample)
{
  constexpr Index batch = 48; // columns that stay in the cache
  const Real mass = mass_of(task.weights);
  std::array<Real, batch> weights{}, factors{};
  sampled_entries_ += task.active.size * sample.points.size();
  for (Index first = 0; first < sample.points.size(); first += batch) {
    const Scratch entries(task.active.size, std::min(batch, sample.points.size() - first));
    fill_rows(kernel_, of_columns_, task.active, sample.points.view().slice({first, entries.cols}), entries);
    std::copy_n(&sample.weights[first], entries.cols, weights.begin());
    scale_to_limits(task.limits, entries, sizes_, mass, weights.data());
    for (Sketch *sketch : sketches) {
      for (Index j = 0; j < entries.cols; ++j) factors[j] = weights[j] * random_factor(scramble(sketch->seed + sketch->folded + j));
      simd::fold(as_real(View(entries)), factors.data(), sketch->folded, as_real(sketch->Y));
      sketch->folded += entries.cols;
      count_flops(2.0 * static_cast<Real>(entries.count()));
    }
  }
}

void Skeletonizer::size_rows(const Task &task)
{
  const Index count = std::min(fair_sample, fitting_.points.size()); // from all over, so that no row is zero in all by chance
  Points spread(fitting_.points.stride);
  for (Index j = 0; j < count; ++j) spread.append(fitting_.points, j * fitting_.points.size() / count);
  const Scratch entries(task.active.size, count);
  fill_rows(kernel_, of_columns_, task.active, spread, entries);
  sizes_ = row_sizes(task.limits, entries, mass_of(task.weights));
}

// A row of an uneven matrix may be so large that its rounding would pass the limit. It then counts for less, and the others stay right.
// If it counts for far less, its small entries would be lost, so it joins the skeleton in any case.
void Skeletonizer::weigh_rows(const Task &task, View sketch)
{
  constexpr Real far_less = 1024; // at a tolerance near rounding, all rows count for up to a few hundred times less
  weights_ = task.weights;
  is_kept_.assign(sketch.rows, false);
  const Real most = task.limits.allowed / (sample_noise * std::sqrt(static_cast<Real>(sketch.rows)));
  std::vector<Real> squares(sizes_.size());
  for (Index j = 0; j < sketch.cols; ++j)
    for (Index i = 0; i < length(sizes_); ++i) squares[i] += squared(sketch(i, j));
  for (Index i = 0; i < length(sizes_); ++i) {
    const Real least_size = weights_[i] * std::sqrt(squares[i]) / most;
    weights_[i] /= std::max(sizes_[i], least_size);
    is_kept_[i] = least_size > far_less * sizes_[i];
  }
  scale_rows(weights_.data(), sketch);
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

// The error on fresh columns decides the rank. Where it stays far above the fit's own residual, the sample has missed something. Those
// columns then join it, and so do more of the others.
Basis Skeletonizer::skeletonize(const Task &task, FarSampler &sampler)
{
  constexpr int rounds = 5;                         // after which the basis is an identity, which is exact
  constexpr Real first_aim = 0.22, last_aim = 0.01; // for the fit's residual, as parts of the allowed error
  constexpr Real oversampling = 1.5;                // sampled columns in each of the fit's sketch
  const KernelTraits &traits = kernel_.traits;
  const Index components = traits.belongs_to_points || traits.distributed ? 1 : traits.components; // else the records may differ in a node
  const Index m = task.active.size;
  sampled_entries_ = 0;
  for (int round = 0; round < rounds; ++round) {
    has_resampled_ = round > 0;
    const std::uint64_t seed = hash(task.cell, round);
    const Index width = (std::min(m, task.likely_rank) + rough_sample) << round;
    sampler.draw(static_cast<Index>(oversampling * static_cast<Real>(effort_ * width)) / components, fitting_, checking_);
    if (components > 1) complete_nodes(components, fitting_), complete_nodes(components, checking_);
    if (task.limits.of_large_entries > 0 && round == 0) size_rows(task);
    if (task.whole_row) { // a diagonal entry can be unlike all others
      fitting_.points.append(task.active);
      fitting_.weights.insert(fitting_.weights.end(), task.weights.begin(), task.weights.end());
    }
    Matrix fresh = Matrix::zeros(m, rough_sample);
    Sketch fit{lq_.prepare(m, std::min(width, fitting_.points.size())), seed}, check{fresh, ~seed};
    fold_into({&fit, &check}, task, fitting_);
    weigh_rows(task, fit.Y);
    lq_.start();
    const Real relative = lq_.norm() > 0 ? task.limits.relative * lq_.norm() : infinity;
    const Real allowed = std::max(std::min(task.limits.allowed, relative), sample_noise * lq_.norm());
    Real aim = first_aim * allowed;
    bool is_checked = false;
    do {
      lq_.advance(aim, m);
      if (lq_.rank() == m) return Basis::identity(m);
      if (!std::exchange(is_checked, true)) {
        fold_into({&check}, task, checking_);
        scale_rows(weights_.data(), fresh);
      }
      Basis basis = weighted_basis();
      const Real error = interpolation_error(basis, fresh);
      if (error <= allowed) {
        remove_weights(weights_, basis);
        return with_rows_kept(std::move(basis), is_kept_);
      }
      aim = std::min(lq_.residual() * allowed / error, aim) / std::numbers::sqrt2;
    } while (aim > last_aim * allowed);
  }
  return Basis::identity(m);
}

} // namespace h2
