#include "pc/points/point_smoother.hpp"

#include "core/dense.hpp"
#include "core/random.hpp"
#include "core/scratch.hpp"
#include "pc/points/lanes.hpp"

namespace h2 {

PointSmoother::PointSmoother(const ClusterTree &tree, Index count, Index size, Real factor)
    : tree_(tree), count_(count), size_(size), factor_(factor), precisions_(arena_.take<Real>(count)),
      weights_(arena_.take<float>(count * size)), slots_(arena_.take<std::uint32_t>(count * size))
{
}

void PointSmoother::set(Index i, const PointTerm &term)
{
  const Range owned = tree_.positions();
  precisions_[i] = term.variance > 0 ? 1 / (factor_ * term.variance) : 0;
  for (Index j = 0; j < size_; ++j) {
    const Real weight = term.weights[j * term.stride];
    const Index position = term.positions[j * term.stride];
    weights_[i * size_ + j] = std::abs(weight) > 1e-20 ? static_cast<float>(weight) : 0;
    slots_[i * size_ + j] = static_cast<std::uint32_t>(position - owned.first);
    if (owned.contains(position)) continue;
    const std::scoped_lock lock(turn_);
    remote_.emplace_back(position, i * size_ + j);
  }
}

void PointSmoother::number_ghosts()
{
  const std::vector<Index> &firsts = tree_.partition().first_position;
  std::vector<Mirror> mirrors;
  std::ranges::sort(remote_);
  for (const auto &[position, place] : std::exchange(remote_, {})) {
    if (ghost_positions_.empty() || ghost_positions_.back() != position) {
      const int owner = owner_in(firsts, position);
      mirrors.push_back({{slot_count(), 1}, owner, position - firsts[owner]});
      ghost_positions_.push_back(position);
    }
    slots_[place] = static_cast<std::uint32_t>(slot_count() - 1);
  }
  ghosts_ = Exchange(tree_.comm(), tree_.positions().size, mirrors);
}

void PointSmoother::finish()
{
  constexpr Index piece = 1024; // of the slots
  number_ghosts();
  std::vector<std::vector<Range>> touched((count_ + job_size - 1) / job_size);
  parallel_runs(count_, 64 * job_size, [&](Range run) {
    std::vector<Index> last_job(slot_count() / piece + 1, none);
    for (const Index i : each(run))
      for (const std::uint32_t slot : std::span(slots_ + i * size_, size_))
        if (std::exchange(last_job[slot / piece], i / job_size) != i / job_size)
          touched[i / job_size].push_back({slot / piece * piece, std::min(piece, slot_count() - slot / piece * piece)});
  });
  schedule_ = Schedule(slot_count(), length(touched), [&](Index job, std::vector<Range> &ranges) { ranges = touched[job]; });
}

void PointSmoother::apply_to_block(Range terms, BasicView<const Real> x, BasicView<Real> y) const
{
  const auto apply_rows = [&]<Index width>(Index i, Index first, std::array<Real, width> sums) {
    for (Index j = i * size_; j < (i + 1) * size_; ++j)
      for (Index w = 0; w < width; ++w) sums[w] += weights_[j] * x(first + w, slots_[j]);
    for (Real &sum : sums) sum *= precisions_[i];
    for (Index j = i * size_; j < (i + 1) * size_; ++j) {
      const Real weight = weights_[j];
      for (Index w = 0; w < width; ++w) y(first + w, slots_[j]) += weight * sums[w];
    }
  };
  for (const Index i : each(terms)) {
    Index first = 0;
    for (; first + 4 <= x.rows; first += 4) apply_rows.operator()<4>(i, first, {});
    for (; first < x.rows; ++first) apply_rows.operator()<1>(i, first, {});
  }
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
    for (const Index job : jobs) {
      const Range terms{job * job_size, std::min(job_size, count_ - job * job_size)};
      if (x.rows > 1) apply_to_block(terms, x, y);
      else
        lanes::apply_terms({terms.size, size_, precisions_ + terms.first, weights_ + terms.first * size_, slots_ + terms.first * size_},
                           x.data, y.data);
    }
  });
  count_flops(4.0 * static_cast<Real>(B.rows * count_ * size_));
  ghosts_.add_back(out, out);
  copy(out.columns(0, X.cols), X);
}

void PointSmoother::draw(const std::function<void(View)> &, std::uint64_t seed, View X) const
{
  const Scratch out(X.rows, slot_count());
  const Range owned = tree_.positions();
  set_zero(out);
  for (Index i = 0; i < count_; ++i) {
    const Index own = slots_[(i + 1) * size_ - 1], position = own < owned.size ? owned.first + own : ghost_positions_[own - owned.size];
    for (Index w = 0; w < X.rows; ++w) {
      const Real z = std::sqrt(precisions_[i]) * random_normal(hash(seed, position, w));
      for (Index j = i * size_; j < (i + 1) * size_; ++j) out(w, slots_[j]) += z * weights_[j];
    }
  }
  ghosts_.add_back(out, out);
  copy(out.columns(0, X.cols), X);
}

Real PointSmoother::log_determinant() const
{
  Real sum = 0;
  for (Index i = 0; i < count_; ++i) sum -= std::log(precisions_[i]);
  return sum;
}

} // namespace h2
