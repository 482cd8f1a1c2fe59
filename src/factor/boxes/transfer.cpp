#include "factor/boxes/transfer.hpp"

#include "sys/execution.hpp"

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
  std::vector<Mirror> mirrors;
  for (const Index t : parents) {
    const Index next = tree.cell(t).right;
    const Range first = live_[t + 1], second = live_[next];
    if (tree.owns(next) && first.end() == second.first) {
      live_[t] = {first.first, first.size + second.size};
      continue;
    }
    const Range both = live_[t] = take_slots(first.size + second.size);
    step.joins.list.push_back({first, both.first});
    if (tree.owns(next)) step.joins.list.push_back({second, both.first + first.size});
    else mirrors.push_back({{both.first + first.size, second.size}, tree.partition().owner(next), second.first});
  }
  step.arrivals = Exchange(tree.comm(), slot_count_, mirrors);
}

const Split &Transfer::split(Index box, Split split)
{
  const Index to = take_slots(split.size()).first;
  const Range from = std::exchange(live_[box], {to, split.U.cols()});
  const Split &kept = changes_.emplace_back(Change{box, from, to, std::move(split)}).split;
  const Real complement = kept.isolated_scale > 0 ? 1 / kept.isolated_scale : 0;
  steps_.back().splits.list.push_back({from, {to, kept.size()}, kept.U, nullptr, kept.rest, kept.U.cols(), complement});
  return kept;
}

void Transfer::finish(const ClusterTree &tree, Cut cut)
{
  for (const Index box : tree.owned_in(cut)) {
    to_coarse_.list.push_back({live_[box], coarse_size_});
    coarse_size_ += live_[box].size;
  }
  live_ = {};
  restriction_ = {plan_restriction(false), plan_restriction(true)};
  prolongation_ = {plan_prolongation(false, false), plan_prolongation(true, false)};
  descent_ = plan_prolongation(false, true);
}

Index Transfer::bytes() const
{
  Index sum = 8 * length(whitening_) + to_coarse_.bytes();
  for (const Change &change : changes_) sum += Index{sizeof(Change)} + change.split.U.bytes() + 4 * length(change.split.rest);
  for (const Step &step : steps_) sum += step.joins.bytes() + step.splits.bytes();
  return sum;
}

Real Transfer::log_determinant() const
{
  Real sum = 0;
  for (const Real factor : whitening_) sum += std::log(factor);
  for (const Change &change : changes_) sum += change.split.log_determinant;
  return sum;
}

void Transfer::plan_ascent(exec::Plan &plan, bool conjugated, Range vector, Index complements) const
{
  plan.steps.emplace_back(exec::Scale{{vector.first, length(whitening_)}, whitening_.data()});
  for (const Step &step : steps_) {
    plan_fetch(plan, step.arrivals, vector);
    plan.steps.emplace_back(exec::Move{&step.joins, false, vector.first, vector.first});
    plan.steps.emplace_back(exec::Interpolate{&step.splits, conjugated ? Op::transpose : Op::adjoint, vector.first, complements});
  }
}

void Transfer::plan_descent(exec::Plan &plan, bool conjugated, Range vector) const
{
  for (Index k = length(steps_) - 1; k >= 0; --k) {
    plan.steps.emplace_back(exec::Interpolate{&steps_[k].splits, conjugated ? Op::conjugate : Op::plain, vector.first});
    plan.steps.emplace_back(exec::Move{&steps_[k].joins, true, vector.first, vector.first});
    plan_add_back(plan, steps_[k].arrivals, vector);
  }
  plan.steps.emplace_back(exec::Scale{{vector.first, length(whitening_)}, whitening_.data()});
}

exec::Plan Transfer::plan_restriction(bool conjugated) const
{
  exec::Plan plan;
  const Range slots{plan.take_slots(slot_count_), slot_count_};
  plan.input = {slots.first, fine_size_};
  plan.output = {plan.take_slots(coarse_size_), coarse_size_};
  plan_ascent(plan, conjugated, slots);
  plan.steps.emplace_back(exec::Move{&to_coarse_, false, slots.first, plan.output.first});
  return plan;
}

// The input is the coarse unknowns, and may go on with all the slots.
exec::Plan Transfer::plan_prolongation(bool conjugated, bool from_all_slots) const
{
  exec::Plan plan;
  plan.input = {plan.take_slots(coarse_size_), coarse_size_ + (from_all_slots ? slot_count_ : 0)};
  const Range slots{plan.take_slots(slot_count_), slot_count_};
  plan.output = {slots.first, fine_size_};
  if (!from_all_slots) plan.steps.emplace_back(exec::Clear{slots});
  plan.steps.emplace_back(exec::Move{&to_coarse_, true, plan.input.first, slots.first});
  plan_descent(plan, conjugated, slots);
  return plan;
}

void Transfer::descend(ConstView coarse, const std::function<void(View)> &fill, View fine) const
{
  const auto feed = [&](View input) {
    copy(coarse, input.columns(0, coarse_size_));
    set_zero(input.columns(coarse_size_, slot_count_));
    fill(input.columns(coarse_size_, slot_count_));
  };
  const auto drain = [&](ConstView output) { copy(output, fine); };
  if (const auto failure = descent_.attempt(exec::cpu().prepare(descent_, fine.rows), fine.rows, feed, drain)) throw Error(*failure);
}

void Transfer::restrict_to(bool conjugated, ConstView fine, View coarse) const
{
  restriction_[conjugated ? 1 : 0].apply(exec::cpu(), fine, coarse);
}

void Transfer::prolong(bool conjugated, ConstView coarse, View fine) const
{
  prolongation_[conjugated ? 1 : 0].apply(exec::cpu(), coarse, fine);
}

} // namespace h2
