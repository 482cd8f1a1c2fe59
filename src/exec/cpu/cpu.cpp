#include "core/threads.hpp"
#include "exec/cpu/primitives.hpp"

namespace h2::exec {

namespace on_cpu {

static void run(const OnHost &, View) {}

static void run(const Clear &step, View slots)
{
  set_zero(slots.columns(step.slots));
}

static void run(const Scale &step, View slots)
{
  const View z = slots.columns(step.slots);
  parallel_runs(z.cols, long_run, [&](Range columns) {
    for (const Index j : each(columns))
      for (Index w = 0; w < z.rows; ++w) z(w, j) *= step.factors[j];
  });
}

static void run(const Move &step, View slots)
{
  constexpr Index grain = 256; // moves, of a box's unknowns each
  const View x = vector_at(slots, step.from), y = vector_at(slots, step.to);
  const auto move = [&](Index i) {
    const auto &[from, to] = step.batch->list[i];
    if (step.transposed) add(1, x.columns(to, from.size), y.columns(from));
    else copy(x.columns(from), y.columns(to, from.size), Op::plain);
  };
  parallel_for(length(step.batch->list), move, grain);
}

} // namespace on_cpu

namespace {

class Cpu : public Executor {
  struct Loops : Program {
    void run(const Plan &plan, Index step, View slots) override
    {
      std::visit([&](const auto &own) { on_cpu::run(own, slots); }, plan.steps[step]);
    }
  };

  std::string name() const override { return "cpu"; }
  const VectorOps &vectors() const override { return on_cpu::vectors(); }

  const SetUpOps &set_up() const override
  {
    static const on_cpu::HostSetUp ops;
    return ops;
  }

  Program &prepare(const Plan &, Index) const override
  {
    static Loops loops;
    return loops;
  }
};

} // namespace

const Executor &cpu()
{
  static const Cpu executor;
  return executor;
}

} // namespace h2::exec
