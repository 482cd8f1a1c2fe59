// Plans on several processes: exchanges as steps, and the executor that the user has chosen.
#pragma once

#include "exec/plan.hpp"
#include "exec/vectors.hpp"
#include "sys/exchange.hpp"

namespace h2 {

// The members of Exchange as steps, for originals and copies that both lie in `vector`. The exchange must outlive the plan.
void plan_begin_fetch(exec::Plan &plan, const Exchange &exchange, Range vector);
void plan_end_fetch(exec::Plan &plan, const Exchange &exchange, Range vector);
void plan_fetch(exec::Plan &plan, const Exchange &exchange, Range vector);
void plan_add_back(exec::Plan &plan, const Exchange &exchange, Range vector);

// Runs a plan where the user wants it run. If a step `may_fail` on one process alone, all throw its error. Collective.
void execute(const Comm &comm, const exec::Plan &plan, bool may_fail, Index width, const exec::Plan::Feed &feed,
             const exec::Plan::Drain &drain);

// Diagonals in an executor's memory, or null.
struct Scalings {
  const Scalar *before = nullptr, *after = nullptr;
  Scalar factor = 1;
};

// Y = factor diag(after) plan diag(before) X, for vectors in the executor's memory. Collective.
void execute(const Comm &comm, const exec::Executor &executor, const exec::Plan &plan, bool may_fail, exec::ConstVectors X, exec::Vectors Y,
             const Scalings &scalings = {});

// Runs local work on an executor. Since a GPU may fail on one process alone, all throw its error. Collective.
void on_executor(const Comm &comm, const std::function<void()> &work);

// Vectors in an executor's memory, whose values for one unknown are adjacent. They start unset.
class ResidentBlock : public exec::Vectors {
public:
  ResidentBlock() = default;
  ResidentBlock(const Comm &comm, const exec::VectorOps &ops, Index width, Index rows); // collective

private:
  std::shared_ptr<Scalar> values_;
};

} // namespace h2
