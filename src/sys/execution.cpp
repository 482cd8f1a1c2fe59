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

void on_executor(const Comm &comm, const std::function<void()> &work)
{
  if (!wants_gpu()) return work();
  std::optional<Error> failure;
  try {
    work();
  } catch (...) {
    failure = current_error();
  }
  comm.agree(failure);
}

static void execute_at(exec::Site site, const Comm &comm, const exec::Executor &executor, const exec::Plan &plan, bool may_fail,
                       Index width, const exec::Plan::Feed &feed, const exec::Plan::Drain &drain)
{
  exec::Program *program = nullptr;
  on_executor(comm, [&] { program = &executor.prepare(plan, width); });
  const std::optional<Error> failure = plan.attempt(*program, width, feed, drain, site);
  if (may_fail || wants_gpu()) comm.agree(failure);
  else if (failure) throw Error(*failure);
}

void execute(const Comm &comm, const exec::Plan &plan, bool may_fail, Index width, const exec::Plan::Feed &feed,
             const exec::Plan::Drain &drain)
{
  execute_at(exec::Site::host, comm, chosen_executor(), plan, may_fail, width, feed, drain);
}

void execute(const Comm &comm, const exec::Executor &executor, const exec::Plan &plan, bool may_fail, exec::ConstVectors X, exec::Vectors Y,
             const Scalings &scalings)
{
  const exec::VectorOps &ops = executor.vectors();
  for (Index first = 0; first < X.count; first += exec::width_of_strips(X.count)) {
    const Index width = std::min(exec::width_of_strips(X.count), X.count - first);
    const auto feed = [&](View x) {
      ops.combine({.X = X.part(first, width), .Y = exec::Vectors::rows_of(x), .diagonal = scalings.before});
    };
    const auto drain = [&](ConstView y) {
      ops.combine({.X = exec::ConstVectors::rows_of(y), .Y = Y.part(first, width), .factor = scalings.factor, .diagonal = scalings.after});
    };
    execute_at(exec::Site::executor, comm, executor, plan, may_fail, width, feed, drain);
  }
}

ResidentBlock::ResidentBlock(const Comm &comm, const exec::VectorOps &ops, Index width, Index rows)
    : exec::Vectors(rows_of({nullptr, width, rows}))
{
  on_executor(comm, [&] { values_ = ops.allocate(width * rows); });
  data = values_.get();
}

} // namespace h2
