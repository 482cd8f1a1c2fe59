#include "factor/points/point_smoother.hpp"

#include "core/dense.hpp"
#include "core/random.hpp"
#include "core/scratch.hpp"
#include "sys/execution.hpp"

namespace h2 {

PointSmoother::PointSmoother(const ClusterTree &tree, const std::vector<Index> &own_counts, Index neighbors, Real factor)
    : tree_(tree), neighbors_(neighbors), factor_(factor)
{
  const auto stride_of = [&](Index own) { return round_up(neighbors + own, simd::padding); };
  Index points = 0, entries = 0;
  for (const Index own : own_counts) {
    points += own;
    entries += stride_of(own) * own;
  }
  weights_ = arena_.take<float>(entries);
  precisions_ = arena_.take<Real>(points);
  terms_.slots.resize(points + neighbors * length(own_counts));
  terms_.list.reserve(own_counts.size());
  const float *weights = weights_;
  const Real *precisions = precisions_;
  for (Index first = 0; const Index own : own_counts) {
    terms_.list.push_back({weights, weights, precisions, neighbors + own, own, {first, neighbors + own}});
    first += neighbors + own;
    weights += stride_of(own) * own;
    precisions += own;
  }
}

void PointSmoother::set(Index i, const PointTerm &term)
{
  const exec::Terms::Term &own = terms_.list[i];
  const BasicView<float> weights(weights_ + (static_cast<const float *>(own.left) - weights_), own.rows, own.cols, own.stride());
  Real *precisions = precisions_ + (own.scales - precisions_);
  std::uint32_t *slots = &terms_.slots[own.places.first];
  for (Index j = 0; j < weights.cols; ++j) {
    precisions[j] = term.precisions[j] / factor_;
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

void PointSmoother::finish()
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

void PointSmoother::plan(exec::Plan &plan, bool /*transposed*/, Vectors vectors, Chain /*coarser*/) const
{
  plan_fetch(plan, ghosts_, vectors.in);
  plan.steps.emplace_back(exec::Clear{vectors.out});
  plan.steps.emplace_back(exec::AddTerms{&terms_, false, vectors.in.first, vectors.out.first});
  plan_add_back(plan, ghosts_, vectors.out);
}

void PointSmoother::apply(bool transposed, ConstView B, View X) const
{
  plan_of(B.cols, transposed, {}).apply(exec::cpu(), B, X);
}

void PointSmoother::draw(const std::function<void(View)> &, std::uint64_t seed, View X) const
{
  const Scratch out(X.rows, slot_count());
  const Range owned = tree_.positions();
  set_zero(out);
  for (const exec::Terms::Term &term : terms_.list) {
    const Scratch Z(X.rows, term.cols);
    for (Index j = 0; j < term.cols; ++j) {
      const Index own = terms_.slots[term.places.first + neighbors_ + j];
      const Index position = own < owned.size ? owned.first + own : ghost_positions_[own - owned.size];
      for (Index w = 0; w < X.rows; ++w) Z(w, j) = random_normal(hash(seed, position, w));
    }
    terms_.add_root(term, Z, out);
  }
  ghosts_.add_back(out, out);
  copy(out.columns(0, X.cols), X);
}

Real PointSmoother::log_determinant() const
{
  Real sum = 0;
  for (const exec::Terms::Term &term : terms_.list)
    for (Index j = 0; j < term.cols; ++j) sum -= std::log(term.scales[j]);
  return sum;
}

} // namespace h2
