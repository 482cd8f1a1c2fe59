#include "sys/execution.hpp"

#include "sys/device_option.hpp"

namespace h2 {

namespace {

std::vector<Range> placed_in(Range vector, std::vector<Range> ranges)
{
  for (Range &range : ranges) range.first += vector.first;
  return ranges;
}

} // namespace

void plan_begin_fetch(exec::Plan &plan, const Exchange &exchange, Range vector)
{
  if (exchange.is_idle()) return;
  const auto work = [&exchange, vector](View slots) { exchange.begin_fetch(slots.columns(vector), slots.columns(vector)); };
  plan.steps.emplace_back(exec::OnHost{placed_in(vector, exchange.originals()), {}, work});
}

void plan_end_fetch(exec::Plan &plan, const Exchange &exchange, Range vector)
{
  if (exchange.is_idle()) return;
  const auto work = [&exchange, vector](View slots) { exchange.end_fetch(slots.columns(vector), slots.columns(vector)); };
  plan.steps.emplace_back(exec::OnHost{{}, placed_in(vector, exchange.copies()), work});
}

void plan_fetch(exec::Plan &plan, const Exchange &exchange, Range vector)
{
  plan_begin_fetch(plan, exchange, vector);
  plan_end_fetch(plan, exchange, vector);
}

void plan_add_back(exec::Plan &plan, const Exchange &exchange, Range vector)
{
  if (exchange.is_idle()) return;
  const std::vector<Range> originals = placed_in(vector, exchange.originals());
  std::vector<Range> both = placed_in(vector, exchange.copies());
  both.insert(both.end(), originals.begin(), originals.end());
  const auto work = [&exchange, vector](View slots) { exchange.add_back(slots.columns(vector), slots.columns(vector)); };
  plan.steps.emplace_back(exec::OnHost{both, originals, work});
}

void execute(const Comm &comm, const exec::Plan &plan, bool may_fail, Index width, const exec::Plan::Feed &feed,
             const exec::Plan::Drain &drain)
{
  std::optional<Error> failure;
  exec::Program *program = nullptr;
  try {
    program = &chosen_executor().prepare(plan, width);
  } catch (...) {
    failure = current_error();
  }
  if (wants_gpu() || failure) comm.agree(failure);
  failure = plan.attempt(*program, width, feed, drain);
  if (may_fail || wants_gpu()) comm.agree(failure);
  else if (failure) throw Error(*failure);
}

} // namespace h2
