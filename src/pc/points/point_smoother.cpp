#include "pc/points/point_smoother.hpp"

#include "core/dense.hpp"
#include "core/random.hpp"
#include "core/scratch.hpp"

namespace h2 {

PointSmoother::PointSmoother(const ClusterTree &tree, const std::vector<Index> &own_counts, Index neighbors, Real factor)
    : tree_(tree), neighbors_(neighbors), factor_(factor)
{
  const auto stride_of = [&](Index own) { return round_up(neighbors + own, simd::padding); };
  Index points = 0, entries = 0;
  for (const Index own : own_counts) points += own, entries += stride_of(own) * own, largest_ = std::max(largest_, own);
  auto *slots = arena_.take<std::uint32_t>(points + neighbors * length(own_counts));
  auto *weights = arena_.take<float>(entries);
  auto *precisions = arena_.take<Real>(points);
  terms_.reserve(own_counts.size());
  for (const Index own : own_counts) {
    terms_.push_back({std::span(slots, neighbors + own), {weights, neighbors + own, own, stride_of(own)}, {precisions, 1, own}});
    slots += neighbors + own, weights += stride_of(own) * own, precisions += own;
  }
}

void PointSmoother::set(Index i, const PointTerm &term)
{
  const auto &[slots, weights, precisions] = terms_[i];
  for (Index j = 0; j < weights.cols; ++j) {
    precisions(0, j) = term.precisions[j] / factor_;
    std::transform(term.weights.column(j), &term.weights(neighbors_ + j, j) + 1, weights.column(j),
                   [](Real w) { return static_cast<float>(w); });
  }
  const Range owned = tree_.positions();
  for (Index j = 0; j < weights.rows; ++j) {
    slots[j] = static_cast<std::uint32_t>(term.positions[j] - owned.first);
    if (owned.contains(term.positions[j])) continue;
    const std::scoped_lock lock(turn_);
    remote_.emplace_back(term.positions[j], &slots[j]);
  }
}

void PointSmoother::number_ghosts()
{
  const std::vector<Index> &firsts = tree_.partition().first_position;
  std::vector<Mirror> mirrors;
  std::ranges::sort(remote_);
  for (const auto &[position, slot] : std::exchange(remote_, {})) {
    if (ghost_positions_.empty() || ghost_positions_.back() != position) {
      const int owner = owner_in(firsts, position);
      mirrors.push_back({{slot_count(), 1}, owner, position - firsts[owner]});
      ghost_positions_.push_back(position);
    }
    *slot = static_cast<std::uint32_t>(slot_count() - 1);
  }
  ghosts_ = Exchange(tree_.comm(), tree_.positions().size, mirrors);
}

void PointSmoother::finish()
{
  constexpr Index piece = 1024; // of the slots
  number_ghosts();
  std::vector<std::vector<Range>> touched((length(terms_) + job_size - 1) / job_size);
  parallel_runs(length(terms_), 64 * job_size, [&](Range run) {
    std::vector<Index> last_job(slot_count() / piece + 1, none);
    for (const Index i : each(run))
      for (const std::uint32_t slot : terms_[i].slots)
        if (std::exchange(last_job[slot / piece], i / job_size) != i / job_size)
          touched[i / job_size].push_back({slot / piece * piece, std::min(piece, slot_count() - slot / piece * piece)});
  });
  schedule_ = Schedule(slot_count(), length(touched), [&](Index job, std::vector<Range> &ranges) { ranges = touched[job]; });
}

// `space` has room for the term's weights, and twice for its points in each vector.
void PointSmoother::apply_term(const Term &term, simd::ConstRealView x, simd::RealView y, Real *space)
{
  const auto &[slots, weights, precisions] = term;
  const simd::RealView in(space, x.rows, weights.stride), out(in.data + in.count(), x.rows, weights.stride);
  if (x.rows == 1) {
    std::fill(in.data + weights.rows, out.data + out.cols, 0.0);
    for (Index j = 0; j < weights.rows; ++j) in.data[j] = x.data[slots[j]];
    simd::low_rank_add(precisions, weights, weights, in.data, out.data);
    for (Index j = 0; j < weights.rows; ++j) y.data[slots[j]] += out.data[j];
    return;
  }
  Real *wide = out.data + out.count();
  simd::widen(weights.data, weights.stride * weights.cols, wide);
  for (Index j = 0; j < weights.rows; ++j) std::copy_n(x.column(slots[j]), x.rows, in.column(j));
  const simd::RealView points = in.columns(0, weights.rows), along = out.columns(0, weights.cols);
  simd::gemm(1, points, wide, 1, weights.stride, false, along);
  for (Index j = 0; j < along.cols; ++j)
    for (Index w = 0; w < x.rows; ++w) along(w, j) *= precisions(0, j);
  simd::gemm(1, along, wide, weights.stride, 1, false, points);
  for (Index j = 0; j < weights.rows; ++j)
    for (Index w = 0; w < x.rows; ++w) y(w, slots[j]) += points(w, j);
}

void PointSmoother::apply(bool /*transposed*/, ConstView B, View X) const
{
  const Scratch in(B.rows, slot_count()), out(B.rows, in.cols);
  copy(B, in.columns(0, B.cols));
  ghosts_.fetch(in, in);
  set_zero(out);
  const auto x = as_real(ConstView(in));
  const auto y = as_real(View(out));
  schedule_.run([&](std::span<const Index> jobs) {
    const Scratch space(neighbors_ + largest_ + simd::padding, 2 * x.rows + largest_);
    Index entries = 0;
    for (const Index job : jobs)
      for (const Term &term : std::span(terms_).subspan(job * job_size, std::min(job_size, length(terms_) - job * job_size))) {
        apply_term(term, x, y, as_real(View(space)).data);
        entries += term.weights.count();
      }
    count_flops(4.0 * static_cast<Real>(B.rows * entries));
  });
  ghosts_.add_back(out, out);
  copy(out.columns(0, X.cols), X);
}

void PointSmoother::draw(const std::function<void(View)> &, std::uint64_t seed, View X) const
{
  const Scratch out(X.rows, slot_count());
  const Range owned = tree_.positions();
  set_zero(out);
  for (const auto &[slots, weights, precisions] : terms_)
    for (Index j = 0; j < weights.cols; ++j) {
      const Index own = slots[neighbors_ + j], position = own < owned.size ? owned.first + own : ghost_positions_[own - owned.size];
      for (Index w = 0; w < X.rows; ++w) {
        const Real z = std::sqrt(precisions(0, j)) * random_normal(hash(seed, position, w));
        for (Index i = 0; i < weights.rows; ++i) out(w, slots[i]) += z * weights(i, j);
      }
    }
  ghosts_.add_back(out, out);
  copy(out.columns(0, X.cols), X);
}

Real PointSmoother::log_determinant() const
{
  Real sum = 0;
  for (const Term &term : terms_)
    for (Index j = 0; j < term.precisions.cols; ++j) sum -= std::log(term.precisions(0, j));
  return sum;
}

} // namespace h2
