// Plans on several processes: exchanges as steps, and the executor that the user has chosen.
#pragma once

#include "exec/plan.hpp"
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

} // namespace h2
