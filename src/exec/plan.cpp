#include "exec/plan.hpp"

#include "core/scratch.hpp"

namespace h2::exec {

Index Plan::take_slots(Index count)
{
  slot_count += count;
  return slot_count - count;
}

std::optional<Error> Plan::attempt(Program &program, Index width, const Feed &feed, const Drain &drain) const
{
  const Scratch slots(width, slot_count);
  std::optional<Error> failure;
  const auto unless_failed = [&](const auto &work) {
    try {
      if (!failure) work();
    } catch (...) {
      failure = current_error();
    }
  };
  feed(slots.columns(input));
  unless_failed([&] { program.upload({&input, 1}, slots); });
  for (Index i = 0; i < length(steps); ++i)
    if (const auto *host = std::get_if<OnHost>(&steps[i])) {
      unless_failed([&] { program.download(host->reads, slots); });
      host->work(slots);
      unless_failed([&] { program.upload(host->writes, slots); });
    } else unless_failed([&] { program.run(*this, i, slots); });
  unless_failed([&] { program.download({&output, 1}, slots); });
  drain(slots.columns(output));
  return failure;
}

void Plan::apply(const Executor &executor, ConstView X, View Y) const
{
  const Feed feed = [&](View x) { copy(X, x); };
  const Drain drain = [&](ConstView y) { copy(y, Y); };
  if (const auto failure = attempt(executor.prepare(*this, X.rows), X.rows, feed, drain)) throw Error(*failure);
}

} // namespace h2::exec
