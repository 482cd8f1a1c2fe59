#include "exec/plan.hpp"

#include "core/scratch.hpp"

namespace h2::exec {

Index Plan::take_slots(Index count)
{
  slot_count += count;
  return slot_count - count;
}

std::optional<Error> Plan::attempt(Program &program, Index width, const Feed &feed, const Drain &drain, Site site) const
{
  const std::optional<View> own = program.own_slots();
  const bool is_staged = own && site == Site::host;
  const bool visits_host = !own || std::ranges::any_of(steps, [](const Step &step) { return std::holds_alternative<OnHost>(step); });
  const Scratch slots(width, visits_host ? slot_count : 0), staged(width, is_staged ? std::max(input.size, output.size) : 0);
  const View x = is_staged ? staged.columns(0, input.size) : own.value_or(slots).columns(input);
  const View y = is_staged ? staged.columns(0, output.size) : own.value_or(slots).columns(output);
  std::optional<Error> failure;
  const auto unless_failed = [&](const auto &work) {
    try {
      if (!failure) work();
    } catch (...) {
      failure = current_error();
    }
  };
  if (site == Site::host) feed(x);
  unless_failed([&] { site == Site::host ? program.copy_in(x, input.first) : feed(x); });
  for (Index i = 0; i < length(steps); ++i)
    if (const auto *host = std::get_if<OnHost>(&steps[i])) {
      unless_failed([&] { program.download(host->reads, slots); });
      host->work(slots);
      unless_failed([&] { program.upload(host->writes, slots); });
    } else unless_failed([&] { program.run(*this, i, slots); });
  unless_failed([&] { site == Site::host ? program.copy_out(output.first, y) : drain(y); });
  if (site == Site::host) drain(y);
  return failure;
}

void Plan::apply(const Executor &executor, ConstView X, View Y) const
{
  const Feed feed = [&](View x) { copy(X, x); };
  const Drain drain = [&](ConstView y) { copy(y, Y); };
  if (const auto failure = attempt(executor.prepare(*this, X.rows), X.rows, feed, drain)) throw Error(*failure);
}

} // namespace h2::exec
