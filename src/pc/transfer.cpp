#include "pc/transfer.hpp"

#include "core/dense.hpp"
#include "core/scratch.hpp"
#include "core/simd.hpp"
#include "core/threads.hpp"

namespace h2 {

void Transfer::join(const ClusterTree &tree, const ClusterTree::Band &band)
{
  std::vector<Index> parents, right;
  for (const Index t : band.cells)
    if (!tree.cell(t).is_tip()) {
      parents.push_back(t);
      right.push_back(tree.cell(t).right);
    }
  live_.drop_ghosts();
  live_.fetch(tree.partition(), right);
  Step &step = steps_.emplace_back();
  step.changes = {length(changes_), 0};
  std::vector<Mirror> mirrors;
  for (const Index t : parents) {
    const Index next = tree.cell(t).right;
    const Range first = live_[t + 1], second = live_[next];
    if (tree.owns(next) && first.end() == second.first) {
      live_[t] = {first.first, first.size + second.size};
      continue;
    }
    const Range both = live_[t] = take_slots(first.size + second.size);
    step.moves.push_back({first, both.first});
    if (tree.owns(next)) step.moves.push_back({second, both.first + first.size});
    else mirrors.push_back({{both.first + first.size, second.size}, tree.partition().owner(next), second.first});
  }
  step.arrivals = Exchange(tree.comm(), slot_count_, mirrors);
}

const Split &Transfer::split(Index box, Split split)
{
  const Index to = take_slots(split.size()).first;
  const Range from = std::exchange(live_[box], {to, split.U.cols()});
  ++steps_.back().changes.size;
  return changes_.emplace_back(Change{box, from, to, std::move(split)}).split;
}

void Transfer::finish(const ClusterTree &tree, Cut cut)
{
  for (const Index box : tree.owned_in(cut)) {
    coarse_.push_back(live_[box]);
    coarse_size_ += live_[box].size;
  }
  live_ = {};
}

Index Transfer::bytes() const
{
  Index sum = 8 * length(whitening_) + Index{sizeof(Range)} * length(coarse_);
  for (const Change &change : changes_) sum += Index{sizeof(Change)} + change.split.U.bytes() + 4 * length(change.split.rest);
  for (const Step &step : steps_) sum += Index{sizeof(Move)} * length(step.moves);
  return sum;
}

Real Transfer::log_determinant() const
{
  Real sum = 0;
  for (const Real factor : whitening_) sum += std::log(factor);
  for (const Change &change : changes_) sum += change.split.log_determinant;
  return sum;
}

void Transfer::whiten(View X) const
{
  for (Index j = 0; j < length(whitening_); ++j)
    for (Index w = 0; w < X.rows; ++w) X(w, j) *= whitening_[j];
}

template <class Visit>
void Transfer::for_each_change(const Step &step, Visit &&visit) const
{
  parallel_runs(step.changes.size, 32, [&](Range run) {
    for (const Index i : each({step.changes.first + run.first, run.size})) visit(changes_[i]);
  });
}

void Transfer::ascend(bool conjugated, ConstView fine, View slots, const std::function<void(const Change &)> &after) const
{
  copy(fine, slots.columns(0, fine_size_));
  whiten(slots);
  for (const Step &step : steps_) {
    step.arrivals.fetch(slots, slots);
    for (const auto &[from, to] : step.moves) copy(slots.columns(from), slots.columns(to, from.size));
    for_each_change(step, [&](const Change &change) {
      const auto &[box, from, to, split] = change;
      multiply(slots.columns(from), split.U, conjugated ? Op::plain : Op::conjugate, slots.columns(to, split.U.cols()));
      for (Index j = to + split.U.cols(); const int unknown : split.rest) {
        for (Index w = 0; w < slots.rows; ++w) slots(w, j) = slots(w, from.first + unknown);
        ++j;
      }
      if (after) after(change);
    });
  }
}

void Transfer::descend(bool conjugated, View slots, View fine) const
{
  for (Index k = length(steps_) - 1; k >= 0; --k) {
    const Step &step = steps_[k];
    for_each_change(step, [&](const Change &change) {
      const auto &[box, from, to, split] = change;
      multiply_add(1, slots.columns(to, split.U.cols()), split.U, conjugated ? Op::adjoint : Op::transpose, slots.columns(from));
      for (Index j = to + split.U.cols(); const int unknown : split.rest) {
        for (Index w = 0; w < slots.rows; ++w) slots(w, from.first + unknown) += slots(w, j);
        ++j;
      }
    });
    for (const auto &[from, to] : step.moves) add(1, slots.columns(to, from.size), slots.columns(from));
    step.arrivals.add_back(slots, slots);
  }
  whiten(slots);
  copy(slots.columns(0, fine_size_), fine);
}

void Transfer::collect(ConstView slots, View coarse) const
{
  simd::gather(coarse_, as_real(slots).rows, as_real(slots).data, as_real(coarse).data);
}

void Transfer::deposit(ConstView coarse, View slots) const
{
  simd::scatter_add(coarse_, as_real(slots).rows, as_real(coarse).data, as_real(slots).data);
}

void Transfer::restrict_to(bool conjugated, ConstView fine, View coarse) const
{
  const Scratch slots(fine.rows, slot_count_);
  ascend(conjugated, fine, slots);
  collect(slots, coarse);
}

void Transfer::prolong(bool conjugated, ConstView coarse, View fine) const
{
  const Scratch slots(fine.rows, slot_count_);
  set_zero(slots);
  deposit(coarse, slots);
  descend(conjugated, slots, fine);
}

} // namespace h2
